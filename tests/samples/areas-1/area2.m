function mpc = area
% Area 2 of 3, with its ties. Solve it with the others by `quorate grid --model ac`.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	1	1	0	0	0	0	1	1	0	0	0	Inf	0;
	2	2	20	10	0	0	2	1	0	230	1	1.06	0.94;
	3	1	140	40	4	15	2	1	0	230	1	1.06	0.94;
	8	1	0	0	0	0	3	1	0	0	0	Inf	0;
];
mpc.gen = [
	2	0	0	90	-40	1	100	1	200	10;
	3	0	0	10	-10	1	100	0	500	0;
];
mpc.gencost = [
	2	0	0	3	0.1	18	5	0	0	0;
	2	0	0	2	1	7	0	0	0	0;
	2	0	0	1	0	0	0	0	0	0;
	2	0	0	1	0	0	0	0	0	0;
];
mpc.branch = [
	1	2	0.02	0.1	0.04	0	0	0	0	0	1	-360	360;
	1	3	0.01	0.1	0.02	80	0	0	0	0	1	-30	30;
	2	3	0.01	0.1	0.02	200	0	0	0	0	1	-30	30;
	8	3	0.02	0.15	0.03	90	0	0	0	0	1	-30	30;
];
% format, area, areas, stamp, and the whole case's buses, generators, branches and DC lines
mpc.one_area = [
	1	2	3	4003042757	8	4	9	1;
];
% The number of each row above in the whole case
mpc.bus_rows = [
	1;
	2;
	3;
	8;
];
mpc.gen_rows = [
	2;
	4;
];
mpc.branch_rows = [
	1;
	2;
	3;
	8;
];
mpc.dcline_rows = [
];
