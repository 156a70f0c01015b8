function mpc = area
% Area 3 of 3, with its ties. Solve it with the others by `quorate grid --model ac`.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	2	1	0	0	0	0	2	1	0	0	0	Inf	0;
	3	1	0	0	0	0	2	1	0	0	0	Inf	0;
	4	3	0	0	0	0	3	1	0	110	1	1.06	0.94;
	5	1	30	12	0	0	3	1	0	110	1	1.06	0.94;
	6	4	0	0	0	0	3	1	0	0	0	Inf	0;
	7	1	0	0	0	0	1	1	0	0	0	Inf	0;
	8	1	35	5	0	-3	3	1	0	230	1	1.06	0.94;
];
mpc.gen = [
	4	0	0	30	-30	1	100	1	50	0;
];
mpc.gencost = [
	1	0	0	3	0	0	20	100	50	400;
	2	0	0	1	0	0	0	0	0	0;
];
mpc.branch = [
	4	5	0.03	0.2	0	60	0	0	0	0	1	-30	2.5;
	7	8	0.002	0.12	0	90	0	0	0.97	2	1	-30	30;
	8	3	0.02	0.15	0.03	90	0	0	0	0	1	-30	30;
	6	2	0.02	0.15	0.03	90	0	0	0	0	1	-30	30;
];
mpc.dcline = [
	7	5	1	0	0	0	0	0	1	-15	15	0	0	-4	4	1	0.05;
];
mpc.dclinecost = [
	2	0	0	1	0;
];
% format, area, areas, stamp, and the whole case's buses, generators, branches and DC lines
mpc.one_area = [
	1	3	3	4003042757	8	4	9	1;
];
% The number of each row above in the whole case
mpc.bus_rows = [
	2;
	3;
	4;
	5;
	6;
	7;
	8;
];
mpc.gen_rows = [
	3;
];
mpc.branch_rows = [
	5;
	7;
	8;
	9;
];
mpc.dcline_rows = [
	1;
];
