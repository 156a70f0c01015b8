use super::*;
use proptest::prelude::*;

const CASE: &str = "\
function mpc = small
mpc.baseMVA = 100; % MVA
mpc.bus = [
  1 3 0 0 0 0 1;
  2, 1, 90, 0, 2, 0, 2
  7 4 5 0 0 0 2 ];
mpc.bus_name = { 'a'; 'b'; 'c' };
mpc.gen = [1 0 0 0 0 1 100 1 Inf 10; 2 0 0 0 0 1 100 1 50 0; 7 0 0 0 0 1 100 1 9 0];
mpc.gencost = [
  2 0 0 3 0.1 20 5 0 0 0;
  1 0 0 3 0 0 10 100 ...
     20 300;
  2 0 0 2 1 0 0 0 0 0;
];
mpc.branch = [
  1 2 0.01 0.1 0 0 0 0 0 0 1 -360 30;
  2 7 0.01 0.1 0 40 0 0 0.9 5 1 0 0;
];
";

#[test]
fn a_case_is_read_with_its_conventions() {
    let case = parse(CASE).unwrap();
    assert_eq!((case.buses[1].load, case.buses[2].id), (92.0, 7));
    assert_eq!(case.generators[0].cost, Cost::Polynomial([5.0, 20.0, 0.1]));
    assert_eq!(
        case.generators[1].cost,
        Cost::Piecewise(vec![(0.0, 10.0), (-100.0, 20.0)])
    );
    let line = &case.branches[0];
    assert_eq!((line.rating, line.tap), (f64::INFINITY, 1.0));
    assert_eq!(line.angles, (f64::NEG_INFINITY, 30.0));
    assert!(!case.generators[2].in_service && !case.branches[1].in_service);
}

const CONVERSIONS: &str = "\
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, ...
    PD, QD] = idx_bus;
note = 'kW; % of 2020'; volts = 2 * sqrt(4), define_constants
mpc.bus(:, [PD QD]) = mpc.bus(:, [PD, QD]) / 1e3;
mpc.branch(:, BR_X) = mpc.branch(:, BR_X) / (volts^2 / mpc.baseMVA);
if 0
  mpc = anything(mpc);
else
  mpc.gen(2, PMAX) = -2^2 + 3 * 2^-1 - 1 + 10;
end
mpc.storage = [1 2 3];
";

#[test]
fn arithmetic_and_conversions_of_units_are_carried_out() {
    let case =
        parse(&(CASE.replace("= 100;", "= 400/5;").replace("90", "180/2") + CONVERSIONS)).unwrap();
    assert_eq!((case.base_mva, case.buses[1].load), (80.0, 2.09));
    assert_eq!(case.branches[0].reactance, 0.5);
    assert_eq!(case.generators[1].range, (0.0, 6.5));
    assert_eq!(case.unused, ["storage"]);
}

#[test]
fn a_malformed_case_gets_its_line() {
    let cases = [
        (CASE.replace("2 7 0.01", "2 8 0.01"), 17, "no bus"),
        (CASE.replace("3 0.1 20", "3 -0.1 20"), 10, "not convex"),
        (CASE.replace("20 300", "20 150"), 12, "not convex"),
        (CASE.replace("1 3 0 0", "1 3 0,5 0"), 4, "8 numbers"),
        (CASE.replace("90", "9O"), 5, "not a number"),
        (format!("{CASE}mpc = scale_load(2, mpc);"), 19, "may change"),
        (format!("{CASE}for k = 1:2"), 19, "may change"),
        (
            format!("{CASE}k = find(1);\nmpc.bus(k, 3) = 0;"),
            20,
            "may change",
        ),
        (format!("{CASE}mpc.bus(4, 3) = 0;"), 19, "may change"),
        (format!("{CASE}mpc.gen(2, :) = [];"), 19, "may change"),
        (CASE.replace("2 ];", "2 ]';"), 3, "may change"),
        (format!("{CASE}mpc.A = sparse(1, 1, 1);"), 19, "mpc.A"),
        (
            CASE.trim_end().trim_end_matches("];").to_owned(),
            15,
            "never closed",
        ),
    ];
    for (text, line, words) in cases {
        let flaw = parse(&text).unwrap_err();
        assert_eq!(flaw.line, line, "{}", flaw.fault);
        assert!(flaw.fault.to_string().contains(words), "{}", flaw.fault);
    }
}

proptest! {
    #[test]
    fn the_parser_never_panics(
        case in crate::damage::damaged(CASE),
        more in crate::damage::damaged(CONVERSIONS),
    ) {
        let _ = parse(&format!("{CASE}{more}"));
        let text = case;
        match parse(&text) {
            Ok(case) => prop_assert!(case.generators.iter().all(|g| g.bus < case.buses.len())),
            Err(flaw) => prop_assert!((1..=text.lines().count().max(1)).contains(&flaw.line)),
        }
    }
}
