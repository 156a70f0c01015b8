use super::StochasticProgram;
use crate::model::Model;

const CORE: &str = "NAME\nROWS\n N cost\n L a\n G b\n G c\nCOLUMNS\n x cost 1 a 1\n x b 1\n y cost 2 b 1\n y c 1\n z cost 4 c 1\nRHS\n r a 9 b 1\n r c 1\nENDATA";
const TIME: &str = "TIME\nPERIODS\n x cost T1\n y b T2\n z c T3\nENDATA";
const INDEPENDENT: &str =
    "INDEP DISCRETE\n r c 5 T3 0.25\n r c 7 T3 0.75\n RHS b 2 0.5\n RHS b 3 0.5";

fn parse(time: &str, body: &str) -> Result<StochasticProgram, String> {
    let parsed = StochasticProgram::parse([CORE, time, &format!("STOCH\n{body}\nENDATA")]);
    parsed.map_err(|(_, flaw)| flaw.in_file("f".as_ref()).to_string())
}

fn whole(time: &str, body: &str) -> Model {
    parse(time, body).unwrap().share(0, 1).model
}

#[test]
fn every_way_of_writing_one_tree_gives_one_model() {
    let model = whole(TIME, INDEPENDENT);
    let costs = Vec::from_iter(model.columns.iter().map(|column| column.cost));
    assert_eq!(costs, [1.0, 1.0, 0.5, 1.5, 1.0, 0.5, 1.5]);
    let rights = Vec::from_iter(model.rows[1..].iter().map(|row| row.lower));
    assert_eq!(rights, [2.0, 5.0, 7.0, 3.0, 5.0, 7.0]);
    assert!(model.entries.contains(&(6, 4, 1.0)));

    let blocks = "BLOCKS DISCRETE ADD\n BL p T2 0.5\n r b 1\n BL p T2 0.5\n r b 2\nBLOCKS DISCRETE MULTIPLY\n BL q T3 .25\n r c 5\n BL q T3 .75\n r c 7";
    let scenarios = "SCENARIOS\n SC 1 'ROOT' .125 T1\n r b 2 c 5\n SC 2 1 .375 T3\n r c 7\n SC 3 1 .125 T2\n r b 3\n SC 4 3 .375 T3\n r c 7";
    let explicit = "TIME\nPERIODS EXPLICIT\n T1\n T2\n T3\nROWS\n cost T1\n a T1\n b T2\n c T3\nCOLUMNS\n z T3\n y T2\n x T1\nENDATA";
    assert_eq!(whole(TIME, blocks), model);
    assert_eq!(whole(explicit, scenarios), model);
}

#[test]
fn writers_habits_give_the_same_model() {
    let plain = "SCENARIOS\n SC 1 ROOT .5 T1\n r a 8\n UP set z 3\n SC 2 1 .5 T2\n r b 2";
    let loose = "scenarios\n sc b root .5 T1\n r a 8\n up z 3\n sc c b .5 T2\n r a 8\n r b 2";
    assert_eq!(whole(TIME, loose), whole(TIME, plain));
    assert!(whole(TIME, "").notes[0].contains("only one scenario"));
}

#[test]
fn a_block_keeps_the_numbers_of_its_first_realization() {
    let model = whole(
        TIME,
        "BLOCKS DISCRETE\n BL p T3 0.5\n x c 6\n z cost 8\n BL p T3 0.5\n UP set z 3",
    );
    let z = Vec::from_iter(model.columns[2..].iter().map(|z| (z.cost, z.upper)));
    assert_eq!(z, [(4.0, f64::INFINITY), (4.0, 3.0)]);
    assert!(model.entries.contains(&(3, 0, 6.0)));
}

#[test]
fn parts_agree_on_the_nodes_that_they_both_reach() {
    let program = parse(TIME, INDEPENDENT).unwrap();
    let later = |count: usize| {
        let shares = (0..count).map(|index| program.share(index, count));
        Vec::from_iter(shares.flat_map(|share| {
            Vec::from_iter(
                share
                    .later
                    .iter()
                    .map(|&j| share.model.columns[j].name.clone()),
            )
        }))
    };
    assert!(later(2).is_empty());
    assert_eq!(later(3), ["y@1", "y@1"]);
    assert_eq!(later(4), ["y@1", "y@1", "y@3", "y@3"]);
}

#[test]
fn what_cannot_be_meant_is_refused_on_its_line() {
    for (body, line, words) in [
        ("INDEP NORMAL", 2, "DISCRETE"),
        ("INDEP DISCRETE\n r b 2 0.5\n r b 3 0.4", 3, "add up to 0.9"),
        ("INDEP DISCRETE\n r b 2 T3 1", 3, "before the period"),
        ("INDEP DISCRETE\n r a 2 0.5\n r a 3 0.5", 4, "first period"),
        ("INDEP DISCRETE\n rsh b 2 1", 3, "no column"),
        ("INDEP DISCRETE\n z b 2 1", 3, "later period"),
        ("SCENARIOS\n SC 1 0 1 T2", 3, "no earlier scenario"),
        (
            "SCENARIOS\n SC 1 ROOT 1 T2\n r b 1\n r b 2",
            5,
            "same entry",
        ),
        ("SCENARIOS\n r b 1", 3, "SC or BL"),
    ] {
        let error = parse(TIME, body).err().unwrap();
        assert!(
            error.contains(&format!("line {line}")) && error.contains(words),
            "{error}"
        );
    }
    let swapped = "TIME\nPERIODS\n x a T1\n z c T2\n y b T3\nENDATA";
    assert!(parse(swapped, "").err().unwrap().contains("line 5"));
}
