use proptest::prelude::*;

use super::*;

const INF: f64 = f64::INFINITY;

const MPS: &str = "\
* a comment
NAME example
OBJSENSE
    MAX
ROWS
 N profit
 L wood
 G order
 E mix
 E band
 N spare
COLUMNS
 x profit 3 wood 2
 x spare 9 mix 1
 y profit 1D1 order 1
 y mix -1 band 1
 M 'MARKER' 'INTORG'
 n wood 1
 M 'MARKER' 'INTEND'
RHS
 rhs profit -7 wood 10
 rhs order 1 band 5
RANGES
 rng wood 4 band -2
BOUNDS
 MI bnd x
 UP bnd x 8
 FR y
 UP bnd n 3
QUADOBJ
 x x -2
 y x 0.5
 y y -4
ENDATA
";

const LP: &str = "\
\\ a comment
Maximize
 profit: 3x + 10 y + 0 n + [ -2 x^2 + x * y - 4 y ^ 2 ] / 2
   + 7
Subject To
 wood: 6 <= 2 x + n <= 10
 order: y + 1 >= 2
 mix: x - y = 0
 band: 5 >= y >= 3
Bounds
 -inf <= x <= 8
 y free
 n <= 3
General
 n
End
";

const DEC: &str =
    "PRESOLVED\n0\nNBLOCKS\n2\nBLOCK 1\nwood\nBLOCK 2\nmix band\nMASTERCONSS\norder\n";

fn sorted(mut model: Model) -> Model {
    model.entries.sort_by_key(|&(i, j, _)| (i, j));
    model.notes.clear();
    model
}

fn ranges(model: &Model) -> Vec<(f64, f64)> {
    let rows = model.rows.iter().map(|row| (row.lower, row.upper));
    rows.chain(
        model
            .columns
            .iter()
            .map(|column| (column.lower, column.upper)),
    )
    .collect()
}

#[test]
fn mps_has_its_senses_ranges_and_bounds() {
    let model = parse(MPS).unwrap();
    let rows = [(6.0, 10.0), (1.0, INF), (0.0, 0.0), (3.0, 5.0)];
    assert_eq!(
        ranges(&model),
        [&rows[..], &[(-INF, 8.0), (-INF, INF), (0.0, 3.0)]].concat()
    );
    assert_eq!(
        (model.maximize, model.constant, model.columns[1].cost),
        (true, 7.0, 10.0)
    );
    assert_eq!(model.quadratic, [(0, 0, -2.0), (0, 1, 0.5), (1, 1, -4.0)]);
    assert!(model.columns[2].is_discrete && !model.columns[1].is_discrete);
}

#[test]
fn lp_and_qmatrix_give_the_same_model() {
    let model = sorted(parse(MPS).unwrap());
    assert_eq!(sorted(parse(LP).unwrap()), model);
    let square = MPS
        .replace("QUADOBJ", "QMATRIX")
        .replace(" y y", " x y 0.5\n y y");
    assert_eq!(sorted(parse(&square).unwrap()), model);
}

#[test]
fn every_bound_type_is_read() {
    let cases = [
        ("LO b x -1", -1.0, INF, false),
        ("UP b x 1e30", 0.0, INF, false),
        ("UP b x -2", -INF, -2.0, false),
        ("FX b x 4", 4.0, 4.0, false),
        ("PL b x", 0.0, INF, false),
        ("BV b x", 0.0, 1.0, true),
        ("BV x 1", 0.0, 1.0, true),
        ("LI b x 2", 2.0, INF, true),
        ("UI x 9", 0.0, 9.0, true),
        ("LO b x 2\n SC b x 5", 0.0, 5.0, true),
        ("LO b x 2\n SI b x 5", 0.0, 5.0, true),
    ];
    for (line, lower, upper, is_discrete) in cases {
        let model = parse(&format!(
            "ROWS\n N c\nCOLUMNS\n x c 1\nBOUNDS\n {line}\nENDATA"
        ))
        .unwrap();
        let x = &model.columns[0];
        assert_eq!(
            (x.lower, x.upper, x.is_discrete),
            (lower, upper, is_discrete),
            "{line}"
        );
    }
}

#[test]
fn fixed_form_names_may_hold_spaces() {
    let text = "ROWS\n N  COST\n L  ROW 1\nCOLUMNS\n    \
                COL 1     COST               1.5   ROW 1              2.0\n\
                RHS\n              ROW 1              4.0\nENDATA\n";
    let model = parse(text).unwrap();
    assert_eq!(
        (model.columns[0].name.as_str(), model.columns[0].cost),
        ("COL 1", 1.5)
    );
    assert_eq!((model.entries[0].2, model.rows[0].upper), (2.0, 4.0));
}

#[test]
fn a_malformed_file_gets_its_line() {
    let cases = [
        (MPS.replace("y mix", "y mux"), 16, "no row"),
        (MPS.replace("wood 10", "wood 1,5"), 21, "not a number"),
        (MPS.replace("n wood 1", "n wood 1 wood 2"), 18, "same entry"),
        (MPS.replace(" y y", " x y 0.5\n y y"), 33, "mirror"),
        (MPS.replace("QUADOBJ", "QMATRIX"), 32, "mirror"),
        (
            MPS.replace("QUADOBJ", "QCMATRIX wood"),
            30,
            "quadratic rows",
        ),
        (MPS.replace("ENDATA\n", ""), 33, "cut short"),
        (LP.replace(">= 2", ">= 2 x"), 7, "left side"),
        (LP.replace("x - y", "x y"), 8, "expected"),
        (LP.replace("x - y", "x - y\0"), 8, "control character"),
        (LP.replace("mix", "wood"), 8, "same name"),
        (LP.replace("End\n", ""), 15, "cut short"),
        (LP.replace("End", "General Constraints\nEnd"), 16, "general"),
        (LP.replace("End", "PWLObj\nEnd"), 16, "piecewise"),
        ("a,b\n1,2\n".to_owned(), 1, "start of a model"),
    ];
    for (text, line, words) in cases {
        let flaw = parse(&text).unwrap_err();
        assert_eq!(flaw.line, line, "{}", flaw.fault);
        assert!(flaw.fault.to_string().contains(words), "{}", flaw.fault);
    }
}

#[test]
fn a_comment_gives_the_sense_unless_a_section_does() {
    let body = "ROWS\n N c\nCOLUMNS\n x c 1\nENDATA";
    let maximizes = |head: &str| parse(&format!("{head}\n{body}")).unwrap().maximize;
    assert!(maximizes("*SENSE:Maximize\nNAME a"));
    assert!(!maximizes("*SENSE:Minimize\nNAME a"));
    assert!(!maximizes("*SENSE:Maximize\nOBJSENSE\n MIN"));
}

#[test]
fn a_column_that_only_has_bounds_is_kept_and_pointed_out() {
    let texts = [
        (MPS.replace(" FR y", " FR bnd idle"), "Line 28"),
        (LP.replace(" y free", " idle free"), "Line 12"),
    ];
    for (text, line) in texts {
        let model = parse(&text).unwrap();
        assert_eq!(
            (&*model.columns[3].name, model.columns[3].lower),
            ("idle", -INF)
        );
        assert!(model.notes.concat().contains(line), "{:?}", model.notes);
    }
}

#[test]
fn a_hyphen_is_part_of_a_name_only_where_the_writer_says_so() {
    let body = "Minimize\n 2 a-1 - 3 a-2\nSubject To\n r-1: a-1 + a-2 <= 4\nEnd";
    let model = parse(&format!("\\ LP format - for model browsing.\n{body}")).unwrap();
    let costs = model.columns.iter().map(|c| (&*c.name, c.cost));
    assert_eq!(Vec::from_iter(costs), [("a-1", 2.0), ("a-2", -3.0)]);
    let unsure = parse(&body.replace("r-1", "r")).unwrap();
    assert!(unsure.notes[0].contains("line 2"));
    assert!(parse(&LP.replace("x - y", "x-y")).unwrap().notes.is_empty());
}

#[test]
fn a_negative_upper_bound_alone_removes_the_lower_one() {
    let model = parse(&LP.replace("n <= 3", "n <= -3")).unwrap();
    assert_eq!((model.columns[2].lower, model.notes.len()), (-INF, 1));
}

#[test]
fn lazy_rows_and_semicontinuous_columns_have_their_sections() {
    let more = "Lazy Constraints 2\n x <= 1\nBounds\n 2 <= n\nSemicontinuous\n n\nEnd";
    let model = parse(&LP.replace("End", more)).unwrap();
    assert_eq!((model.rows.len(), model.columns.len()), (5, 3));
    assert_eq!((model.columns[2].lower, model.columns[2].upper), (0.0, 3.0));
}

#[test]
fn lists_of_columns_leave_the_blocks_as_they_are() {
    let model = parse(MPS).unwrap();
    let longer = format!("INCOMPLETE\n1\n{DEC}LINKINGVARS\nx\nMASTERVARS\nBLOCKVARS 1\nn\n");
    let read = |text: &str| blocks::parse(text, &model).map_err(|flaw| flaw.line);
    assert_eq!(read(&longer).unwrap(), read(DEC).unwrap());
    assert_eq!(read(&format!("{longer}m\n")), Err(18));
}

#[test]
fn a_written_model_reads_back() {
    let mut model = sorted(parse(MPS).unwrap());
    let mut text = Vec::new();
    write_qps(&model, "copy", &mut text).unwrap();
    model.columns[2].is_discrete = false;
    assert_eq!(
        sorted(parse(str::from_utf8(&text).unwrap()).unwrap()),
        model
    );
}

#[test]
fn blocks_hold_each_cost_and_right_side_once() {
    let model = parse(MPS).unwrap();
    let blocks = blocks::parse(DEC, &model).unwrap();
    let (first, agreed, shared) = blocks.cut(&model, 0);
    assert_eq!((agreed, shared, first.constant), (vec![0, 1], vec![1], 7.0));
    assert_eq!((first.quadratic.len(), first.rows[1].lower), (3, 1.0));
    let (second, agreed, shared) = blocks.cut(&model, 1);
    assert_eq!((agreed, shared, second.rows.len()), (vec![0, 1], vec![], 2));
    assert!(second.quadratic.is_empty() && second.columns.iter().all(|c| c.cost == 0.0));
    assert_eq!(
        blocks::parse(&DEC.replace("band", "wood"), &model)
            .unwrap_err()
            .line,
        8
    );
}

proptest! {
    #[test]
    fn no_parser_panics(
        mps in crate::damage::damaged(MPS),
        lp in crate::damage::damaged(LP),
        dec in crate::damage::damaged(DEC),
    ) {
        for text in [&mps, &lp] {
            match parse(text) {
                Ok(model) => prop_assert!(ranges(&model).iter().all(|r| r.0 < INF && r.1 > -INF)),
                Err(flaw) => prop_assert!((1..=text.lines().count().max(1)).contains(&flaw.line)),
            }
        }
        let model = parse(MPS).unwrap();
        if let Ok(blocks) = blocks::parse(&dec, &model) {
            let entries = (0..blocks.count()).map(|b| blocks.cut(&model, b).0.entries.len());
            prop_assert_eq!(entries.sum::<usize>(), model.entries.len());
        }
    }
}
