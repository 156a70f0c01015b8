//! Reads a graph as one `u v` pair of node ids per line.

use std::path::Path;

use crate::{FileError, read_text};

const MOST_BYTES: u64 = 32 << 20;

/// Pairs of words that head the columns rather than name two nodes.
const HEADERS: [[&str; 2]; 4] = [
    ["source", "target"],
    ["from", "to"],
    ["src", "dst"],
    ["u", "v"],
];

#[derive(Debug, thiserror::Error)]
enum EdgeError {
    #[error(
        "the line is not an edge. Write two node ids on each line, such as `0 1`, and start a comment with #."
    )]
    NotAnEdge,
    #[error("the file has no edges. Write two node ids on each line, such as `0 1`.")]
    NoEdges,
}

/// The edges in the file's order. Ids are separated by spaces, tabs, commas or semicolons.
/// A third field, a weight or the attributes that NetworkX writes, is ignored.
pub fn read(path: &Path) -> Result<Vec<(String, String)>, FileError> {
    let mut edges = Vec::new();
    for (line, number) in read_text(path, MOST_BYTES)?.lines().zip(1..) {
        let content = line.split(['#', '%', '{']).next().unwrap_or_default();
        let (u, v) = match fields(content)[..] {
            [] => continue,
            [u, v] => (u, v),
            [u, v, weight]
                if weight.parse::<f64>().is_ok() || edges.is_empty() && is_header(u, v) =>
            {
                (u, v)
            }
            _ => {
                return Err(FileError::new(path, EdgeError::NotAnEdge)
                    .on_line(number)
                    .showing(line));
            }
        };
        edges.push((u.to_owned(), v.to_owned()));
    }
    // The first line is a header only if no other edge touches the nodes that it would name.
    if let Some(((u, v), rest)) = edges.split_first()
        && is_header(u, v)
        && !rest.is_empty()
        && rest
            .iter()
            .all(|(a, b)| ![a, b].iter().any(|id| *id == u || *id == v))
    {
        edges.remove(0);
    }
    if edges.is_empty() {
        return Err(FileError::new(path, EdgeError::NoEdges));
    }
    Ok(edges)
}

fn fields(line: &str) -> Vec<&str> {
    let fields = line.split(|c: char| c.is_whitespace() || ",;|\"\u{feff}\u{200b}".contains(c));
    fields.filter(|field| !field.is_empty()).collect()
}

fn is_header(u: &str, v: &str) -> bool {
    HEADERS
        .iter()
        .any(|[a, b]| u.eq_ignore_ascii_case(a) && v.eq_ignore_ascii_case(b))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edges(content: &str) -> Result<Vec<(String, String)>, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, content).unwrap();
        read(file.path()).map_err(|error| error.to_string())
    }

    #[test]
    fn saved_forms_give_the_same_edges() {
        let clean = edges("0 1\n1 2\n").unwrap();
        assert_eq!(clean, [("0".into(), "1".into()), ("1".into(), "2".into())]);
        for form in [
            "\u{feff}0\t1\r\n\r\n1\t2",
            "Source,Target,Weight\n0,1,0.5\n\"1\",\"2\",3\n,,\n",
            "# a path\n0 1 {'weight': 4}\r1;2 # last\n",
        ] {
            assert_eq!(edges(form).unwrap(), clean, "{form:?}");
        }
    }

    #[test]
    fn nodes_named_like_a_header_stay() {
        assert_eq!(edges("u v\nv w\n").unwrap().len(), 2);
    }

    #[test]
    fn a_bad_line_is_named() {
        assert!(edges("0 1\n\n2\n").unwrap_err().contains("line 3"));
        assert!(edges("# nothing\n").unwrap_err().contains("no edges"));
    }
}
