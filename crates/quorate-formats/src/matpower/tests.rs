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

#[test]
fn a_malformed_case_gets_its_line() {
    let cases = [
        (CASE.replace("2 7 0.01", "2 8 0.01"), 17, "no bus"),
        (CASE.replace("3 0.1 20", "3 -0.1 20"), 10, "not convex"),
        (CASE.replace("20 300", "20 150"), 12, "not convex"),
        (CASE.replace("1 3 0 0", "1 3 0,5 0"), 4, "8 numbers"),
        (CASE.replace("90", "9O"), 5, "not a number"),
        (
            format!("{CASE}mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;"),
            19,
            "not run",
        ),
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
    fn the_parser_never_panics(text in crate::damage::damaged(CASE)) {
        match parse(&text) {
            Ok(case) => prop_assert!(case.generators.iter().all(|g| g.bus < case.buses.len())),
            Err(flaw) => prop_assert!((1..=text.lines().count().max(1)).contains(&flaw.line)),
        }
    }
}
