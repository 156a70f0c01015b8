//! Decides what to do with each column, from the request and the file's head.

use foldhash::HashMap;

use super::error::TableError;
use super::header::Header;
use super::levels::Spelling;
use super::number::Mark;
use super::request::Wish;
use super::survey::{CellCounts, Reach, Survey};
use super::{Limit, Request, name_key};
use crate::FileError;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    /// Not looked at.
    Skipped,
    /// Has no name, so it must be empty.
    Unnamed,
    /// Says which part a row belongs to.
    SplitKey,
    /// `required` by the request, or else found to be numbers.
    Number {
        required: bool,
    },
    Levels(Kind),
}

/// Why a column is read as levels.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    /// Most of its values are text.
    Text,
    /// The request says so.
    Categorical,
    /// Class labels that are numbers, so text among them is a typo.
    NumberLabels,
    /// Class labels that are text.
    TextLabels,
    /// It is only to be copied.
    Verbatim,
}

pub(super) struct Layout<'a> {
    pub header: &'a Header<'a>,
    pub roles: Vec<Role>,
    /// The decimal mark of number columns, if it is known.
    pub mark: Option<Mark>,
    /// How numbers that are read as levels are spelled. The same for every part of the file.
    pub number_spelling: Spelling,
    /// Used columns that have no value in the whole file.
    pub empty_columns: Vec<usize>,
    /// Each limit, with its column and that column's place among the numbers.
    pub limits: Vec<(usize, usize, Limit)>,
    pub keep_incomplete: bool,
}

impl<'a> Layout<'a> {
    pub fn new(
        header: &'a Header,
        request: &Request,
        split_column: Option<usize>,
    ) -> Result<Self, FileError> {
        let mut roles = requested_roles(header, request, split_column)?;
        let used = used_columns(&roles);
        used.iter()
            .try_for_each(|&column| header.require_flat(column))?;
        let survey = Survey::take(header, used.clone(), Reach::Head)?;
        for (role, tally) in roles.iter_mut().zip(&survey.tallies) {
            *role = settled_role(*role, tally);
        }
        let mark = survey.mark();
        let number_spelling = Spelling::Numbers(mark);
        let empty_columns = used
            .into_iter()
            .filter(|&column| survey.tallies[column].is_empty())
            .collect();
        let numbers =
            Vec::from_iter((0..roles.len()).filter(|&k| matches!(roles[k], Role::Number { .. })));
        let locate = |(name, limit): &(String, Limit)| {
            let place = numbers
                .iter()
                .position(|&k| name_key(&header.names[k]) == name_key(name))?;
            Some((numbers[place], place, limit.clone()))
        };
        Ok(Self {
            limits: request.limits.iter().filter_map(locate).collect(),
            keep_incomplete: request.keep_incomplete,
            header,
            roles,
            mark,
            number_spelling,
            empty_columns,
        })
    }

    /// Looks further into the file for the decimal mark that its head does not show.
    pub fn search_for_mark(&mut self) -> Result<(), FileError> {
        let survey = Survey::take(self.header, used_columns(&self.roles), Reach::DecimalMark)?;
        self.mark = survey.mark();
        Ok(())
    }

    pub fn number_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.roles.len()).filter(|&column| matches!(self.roles[column], Role::Number { .. }))
    }

    pub fn level_columns(&self) -> impl Iterator<Item = (usize, Kind)> {
        self.roles
            .iter()
            .enumerate()
            .filter_map(|(column, role)| match role {
                Role::Levels(kind) => Some((column, *kind)),
                _ => None,
            })
    }
}

/// Each column's role if it turns out to hold numbers.
fn requested_roles(
    header: &Header,
    request: &Request,
    split_column: Option<usize>,
) -> Result<Vec<Role>, FileError> {
    let wish = request.wishes();
    let mut first_with_key = HashMap::default();
    let mut roles = Vec::with_capacity(header.names.len());
    for (column, name) in header.names.iter().enumerate() {
        let key = name_key(name);
        let role = match wish(name) {
            _ if column == 0 && header.has_row_names => Role::Skipped,
            _ if name.is_empty() => Role::Unnamed,
            _ if split_column == Some(column) => Role::SplitKey,
            Wish::Nothing => Role::Skipped,
            Wish::Numbers => Role::Number { required: true },
            Wish::Levels => Role::Levels(Kind::Categorical),
            Wish::Labels => Role::Levels(Kind::NumberLabels),
            Wish::Verbatim => Role::Levels(Kind::Verbatim),
            Wish::Either => Role::Number { required: false },
        };
        if is_used(role)
            && let Some(first) = first_with_key.insert(key, column)
        {
            return Err(header.column_error(
                header.line,
                column,
                TableError::RepeatedName(first + 1),
            ));
        }
        roles.push(role);
    }
    Ok(roles)
}

fn settled_role(requested: Role, tally: &CellCounts) -> Role {
    match requested {
        _ if tally.is_mostly_numbers() => requested,
        Role::Number { required: false } => Role::Levels(Kind::Text),
        Role::Levels(Kind::NumberLabels) => Role::Levels(Kind::TextLabels),
        _ => requested,
    }
}

pub(super) fn is_used(role: Role) -> bool {
    !matches!(role, Role::Skipped | Role::Unnamed)
}

fn used_columns(roles: &[Role]) -> Vec<usize> {
    (0..roles.len())
        .filter(|&column| is_used(roles[column]))
        .collect()
}
