//! Within each crate, the top-level modules import each other in one direction only.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use crate::support::{Scratch, project};

/// Each top-level module, the others that it imports, and a file that does so.
type Imports = BTreeMap<String, BTreeMap<String, String>>;

/// A path in the code. The last of its `segments` is `*` for a glob.
struct Mention {
    segments: Vec<String>,
    /// What a `use` calls it.
    name: String,
    /// The inline modules around it.
    within: Vec<String>,
}

/// The words and marks of Rust source, without its comments and quoted text.
fn tokens(mut rest: &str) -> Vec<&str> {
    let is_word = |c: char| c.is_alphanumeric() || c == '_';
    let mut tokens = Vec::new();
    while let Some(first) = rest.chars().next() {
        let word = rest.find(|c| !is_word(c)).unwrap_or(rest.len());
        let length = match skipped_length(rest, word) {
            Some(length) => length,
            None => {
                let mark = if rest.starts_with("::") {
                    2
                } else {
                    first.len_utf8()
                };
                let length = if word > 0 { word } else { mark };
                tokens.extend((!first.is_whitespace()).then(|| &rest[..length]));
                length
            }
        };
        rest = &rest[length..];
    }
    tokens
}

/// The length of the comment or quotation that starts `text`, whose first `word` bytes are a word.
fn skipped_length(text: &str, word: usize) -> Option<usize> {
    let through = |start: usize, end: &str| {
        let found = text[start..].find(end);
        Some(found.map_or(text.len(), |at| start + at + end.len()))
    };
    let hashes = text[word..].bytes().take_while(|&b| b == b'#').count();
    let is_raw = matches!(&text[..word], "r" | "br") && text[word + hashes..].starts_with('"');
    match text.as_bytes() {
        _ if is_raw => through(word + hashes + 1, &format!("\"{}", "#".repeat(hashes))),
        [b'/', b'/', ..] => through(2, "\n"),
        [b'/', b'*', ..] => through(2, "*/"),
        [b'\'', b'\\', ..] => through(3, "'"),
        [b'\'', _, b'\'', ..] => Some(3),
        [b'"', body @ ..] => {
            let mut escaped = false;
            let end = body.iter().position(|&b| {
                let closes = b == b'"' && !escaped;
                escaped = b == b'\\' && !escaped;
                closes
            });
            end.map(|at| at + 2)
        }
        _ => None,
    }
}

/// Reads the path or `use` tree that starts `tokens` into `found`, and gives the tokens after it.
fn read_tree<'a>(
    mut tokens: &'a [&'a str],
    mut segments: Vec<String>,
    within: &[String],
    found: &mut Vec<Mention>,
) -> &'a [&'a str] {
    while let [segment, "::", rest @ ..] = tokens {
        segments.push(segment.to_string());
        tokens = rest;
    }
    let (last, name, rest) = match tokens {
        ["{", ..] => {
            while let ["{" | ",", rest @ ..] = tokens {
                tokens = match rest {
                    ["}", ..] => rest,
                    _ => read_tree(rest, segments.clone(), within, found),
                };
            }
            return &tokens[1..];
        }
        [last, "as", name, rest @ ..] => (last, name, rest),
        [last, rest @ ..] => (last, last, rest),
        [] => return tokens,
    };
    segments.push(last.to_string());
    found.push(Mention {
        segments,
        name: name.to_string(),
        within: within.to_vec(),
    });
    rest
}

/// Every `use` path of a file, and every other path that starts with `crate` or `super`.
fn mentions(source: &str) -> Vec<Mention> {
    let all = tokens(source);
    let (mut tokens, mut found) = (&all[..], Vec::new());
    // For each open brace, whether it is a module's.
    let (mut braces, mut within) = (Vec::new(), Vec::new());
    loop {
        tokens = match tokens {
            ["use", rest @ ..] => read_tree(rest, Vec::new(), &within, &mut found),
            ["crate" | "super", "::", ..] => read_tree(tokens, Vec::new(), &within, &mut found),
            ["mod", name, "{", rest @ ..] => {
                braces.push(true);
                within.push(name.to_string());
                rest
            }
            ["{", rest @ ..] => {
                braces.push(false);
                rest
            }
            ["}", rest @ ..] => {
                if braces.pop().expect("braces are balanced") {
                    within.pop();
                }
                rest
            }
            [_, rest @ ..] => rest,
            [] => return found,
        };
    }
}

/// The name in the crate's root that `mention`, in a file of `module`, goes through.
fn name_at_root<'a>(mention: &'a Mention, module: &[String]) -> Option<&'a String> {
    let segments = &mention.segments;
    let ups = segments.iter().take_while(|&s| s == "super").count();
    match &*segments[0] {
        "crate" => segments.get(1),
        _ if ups == module.len() + mention.within.len() => segments.get(ups),
        _ => None,
    }
}

/// Each source file under `folder`, with the path of its module.
fn sources(folder: &Path, module: &[String]) -> Vec<(Vec<String>, String)> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let stem = path.file_stem().unwrap().to_string_lossy().into_owned();
        let mut inner = module.to_vec();
        inner.extend((stem != "mod").then_some(stem));
        // Each program in `bin` is a crate of its own.
        if path.is_dir() && inner != ["bin"] {
            found.extend(sources(&path, &inner));
        } else if path.extension().is_some_and(|end| end == "rs") && inner != ["lib"] {
            found.push((inner, fs::read_to_string(path).unwrap()));
        }
    }
    found
}

fn imports(src: &Path) -> Imports {
    let files = sources(src, &[]);
    let modules = BTreeSet::from_iter(files.iter().map(|(module, _)| &module[0]));
    // The module that each name in the root comes from.
    let mut owners = BTreeMap::from_iter(modules.iter().map(|&name| (name.clone(), name)));
    let root =
        fs::read_to_string(src.join("lib.rs")).or_else(|_| fs::read_to_string(src.join("main.rs")));
    for mention in mentions(&root.unwrap()) {
        let mut segments = mention.segments.iter();
        let first = segments.find(|&s| !matches!(&**s, "crate" | "self" | "super"));
        if let Some(&owner) = first.and_then(|first| modules.get(first)) {
            let name = mention.within.first().unwrap_or(&mention.name);
            assert_ne!(
                name, "*",
                "list what lib.rs takes from {owner}, so that it can be traced"
            );
            owners.insert(name.clone(), owner);
        }
    }
    let mut imports = Imports::new();
    for (module, source) in &files {
        for mention in mentions(source) {
            let name = name_at_root(&mention, module);
            let used = owners
                .iter()
                .filter(|(known, _)| name.is_some_and(|name| name == *known || name == "*"));
            for (_, &owner) in used.filter(|(_, owner)| ***owner != module[0]) {
                let edges = imports.entry(module[0].clone()).or_default();
                edges.insert(owner.clone(), module.join("::"));
            }
        }
    }
    imports
}

/// The imports that lie on a circle, as `importer -> imported`.
fn circles(src: &Path) -> Vec<String> {
    let imports = imports(src);
    let reaches = |from: &String, to: &String| {
        let (mut seen, mut next) = (BTreeSet::new(), vec![from]);
        while let Some(module) = next.pop() {
            let onward = imports.get(module).into_iter().flat_map(BTreeMap::keys);
            next.extend(onward.filter(|&module| seen.insert(module)));
        }
        seen.contains(to)
    };
    let mut found = Vec::new();
    for (from, edges) in &imports {
        let circular = edges.iter().filter(|(to, _)| reaches(to, from));
        found.extend(circular.map(|(to, importer)| format!("{importer} -> {to}")));
    }
    found
}

#[test]
fn no_crate_has_modules_that_import_each_other_in_a_circle() {
    let mut found = BTreeMap::new();
    for entry in fs::read_dir(project().join("crates")).unwrap() {
        let entry = entry.unwrap();
        let name = entry.file_name().to_string_lossy().into_owned();
        found.insert(name, circles(&entry.path().join("src")));
    }
    assert!(found.contains_key("quorate-jobs"), "no crates were found");
    found.retain(|_, circles| !circles.is_empty());
    assert!(found.is_empty(), "these imports form circles: {found:#?}");
}

#[test]
fn a_circle_is_found_however_its_last_import_is_written() {
    let closed_by = |file: &str, source: &str| {
        let scratch = Scratch::new();
        scratch.write(
            "src/lib.rs",
            "mod a; mod b; mod c; pub use a::{Top, deep::Low as Renamed};",
        );
        scratch.write("src/a.rs", "use crate::b::B;");
        scratch.write("src/b.rs", "use crate::c::C;");
        scratch.write(&format!("src/{file}"), source);
        circles(&scratch.path("src"))
    };
    assert_eq!(
        closed_by("c.rs", "use crate::a;"),
        ["a -> b", "b -> c", "c -> a"]
    );
    let circular = [
        ("c.rs", "use crate::{c::{X, Y,}, a::{self, Z}};"),
        ("c.rs", "use {std::fmt, crate::a::Z};"),
        (
            "c.rs",
            "fn f<'x>(_: &'x u8) { let _ = ('\"', crate::a::g::<u8>(), '\\''); }",
        ),
        ("c.rs", "use crate::Top;"),
        ("c.rs", "type T = crate::Renamed;"),
        ("c.rs", "use crate::*;"),
        ("c.rs", "mod inner {} use super::a::Z;"),
        ("c/mod.rs", "fn f() { super::Top::new(); }"),
        ("c/d.rs", "use super::super::a::Z;"),
        ("c.rs", "mod tests { use super::super::a::Z; }"),
    ];
    for (file, source) in circular {
        let found = closed_by(file, source);
        assert!(
            found.iter().any(|import| import.ends_with("-> a")),
            "{source}"
        );
    }
    let harmless = [
        ("c.rs", "// crate::a\n/* crate::a */ pub(crate) struct C;"),
        (
            "c.rs",
            r##"const T: [&str; 2] = ["\" crate::a", r#"" crate::a"#];"##,
        ),
        (
            "c.rs",
            "use other::a::Z; mod tests { use super::{a, Top}; }",
        ),
        ("c/d.rs", "use super::a::Z;"),
    ];
    for (file, source) in harmless {
        assert_eq!(closed_by(file, source), [""; 0], "{source}");
    }
}
