//! Cuts MATLAB text into statements, without their comments.

use super::{CaseError, Flaw};

/// The part of a statement that stands on one line.
#[derive(Clone, Copy)]
pub(super) struct Piece<'a> {
    pub line: usize,
    pub text: &'a str,
    /// Whether the line ends in `...`.
    pub is_continued: bool,
}

/// One piece or more.
pub(super) type Statement<'a> = Vec<Piece<'a>>;

pub(super) fn statements(text: &str) -> Result<Vec<Statement<'_>>, Flaw> {
    let (mut all, mut open) = (Vec::new(), Statement::new());
    let (mut depth, mut comment_depth) = (0_usize, 0_usize);
    for (line, content) in (1..).zip(text.lines()) {
        match content.trim() {
            "%{" => comment_depth += 1,
            "%}" => comment_depth = comment_depth.saturating_sub(1),
            _ => {}
        }
        let mut rest = Some(content).filter(|_| comment_depth == 0);
        while let Some(code) = rest {
            let (text, after) = code.split_at(piece_length(code, &mut depth));
            let is_continued = after.starts_with("...");
            if !text.trim().is_empty() {
                open.push(Piece {
                    line,
                    text: text.trim(),
                    is_continued,
                });
            }
            if depth == 0 && !is_continued && !open.is_empty() {
                all.push(std::mem::take(&mut open));
            }
            rest = after.strip_prefix([';', ',']);
        }
    }
    open.first().map_or(Ok(all), |first| {
        Err(Flaw::new(first.line, "", CaseError::Unclosed))
    })
}

/// How far `code` goes before a comment, a `...` or the statement's end. `depth` counts open brackets.
fn piece_length(code: &str, depth: &mut usize) -> usize {
    let (bytes, mut quote) = (code.as_bytes(), None);
    for (at, &byte) in bytes.iter().enumerate() {
        // Right after a value, an apostrophe transposes it.
        let follows_value =
            || code[..at].ends_with(|c: char| c.is_alphanumeric() || ")]}._".contains(c));
        match byte {
            _ if quote.is_some() => quote = quote.filter(|&open| open != byte),
            b'\'' | b'"' if !follows_value() => quote = Some(byte),
            b'(' | b'[' | b'{' => *depth += 1,
            b')' | b']' | b'}' => *depth = depth.saturating_sub(1),
            b'%' | b'#' => return at,
            b';' | b',' if *depth == 0 => return at,
            b'.' if bytes[at..].starts_with(b"...") => return at,
            _ => {}
        }
    }
    code.len()
}
