function mpc = area
% Area 1 of 3, with its ties. Solve it with the others by `quorate grid --model ac`.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	1	3	0	0	0	0	1	1	0	230	1	1.06	0.94;
	2	1	0	0	0	0	2	1	0	0	0	Inf	0;
	3	1	0	0	0	0	2	1	0	0	0	Inf	0;
	5	1	0	0	0	0	3	1	0	0	0	Inf	0;
	7	1	45	15	0	0	1	1	0	230	1	1.06	0.94;
	8	1	0	0	0	0	3	1	0	0	0	Inf	0;
];
mpc.gen = [
	1	0	0	120	-60	1	100	1	300	0;
];
mpc.gencost = [
	2	0	0	2	10	0	0	0	0	0;
	2	0	0	3	0.01	0	0	0	0	0;
];
mpc.branch = [
	1	2	0.02	0.1	0.04	0	0	0	0	0	1	-360	360;
	1	3	0.01	0.1	0.02	80	0	0	0	0	1	-30	30;
	1	3	0.01	0.1	0	500	0	0	0	0	0	-30	30;
	1	7	0.01	0.08	0.01	150	0	0	0	0	1	-30	30;
	7	8	0.002	0.12	0	90	0	0	0.97	2	1	-30	30;
];
mpc.dcline = [
	7	5	1	0	0	0	0	1	0	-15	15	-5	5	0	0	1	0.05;
];
mpc.dclinecost = [
	2	0	0	1	0;
];
% format, area, areas, stamp, and the whole case's buses, generators, branches and DC lines
mpc.one_area = [
	1	1	3	4003042757	8	4	9	1;
];
% The number of each row above in the whole case
mpc.bus_rows = [
	1;
	2;
	3;
	5;
	7;
	8;
];
mpc.gen_rows = [
	1;
];
mpc.branch_rows = [
	1;
	2;
	4;
	6;
	7;
];
mpc.dcline_rows = [
	1;
];
