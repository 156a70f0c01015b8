//! A user's block that has second derivatives, as a nonlinear program with named ports.

use std::collections::BTreeMap;

use super::Block;
use super::block::Listener;
use crate::subproblem::nonlinear::{NonlinearProgram, Port, PortKind};

/// Such a block. What has no name is called by its position.
pub struct NamedProgram {
    /// Its functions and ports.
    pub program: NonlinearProgram,
    /// Per variable.
    pub variable_names: Vec<String>,
    /// Per port.
    pub port_names: Vec<String>,
    /// Whether it meets the others by names.
    pub has_names: bool,
    /// What is told the answer.
    pub on_answer: Option<Listener>,
}

impl Block {
    /// Whether it has second derivatives.
    #[doc(hidden)]
    pub fn is_nonlinear(&self) -> bool {
        self.nonlinear.is_some()
    }

    /// The error completes the sentence "The block ...".
    #[doc(hidden)]
    pub fn into_program(mut self) -> Result<NamedProgram, String> {
        let (naming, size) = (self.take_naming()?, self.dimension);
        let is_alone =
            self.smooth.is_none() && self.proximal.is_none() && self.inequalities.is_empty();
        let function = self.nonlinear.filter(|_| is_alone).ok_or("is nonlinear, but has another cost or inequalities too. Make them part of its program.")?;
        if size == 0 || self.start.len() != size {
            return Err("has no variables, or a start of the wrong length.".into());
        }
        let names = match &naming {
            Some(naming) => naming.variables.clone(),
            None => (0..size)
                .map(|j| self.coupling.is_none().then(|| j.to_string()))
                .collect(),
        };
        let mut ports = Vec::from_iter(
            (0..)
                .zip(&names)
                .filter_map(|(j, name)| Some((name.clone()?, Port::agreed(j)))),
        );

        if let Some((mut map, right)) = self.coupling {
            let is_sound =
                map.columns == size && map.is_well_formed() && [0, map.rows].contains(&right.len());
            if !(is_sound && right.iter().all(|b| b.is_finite())) {
                return Err("has a map or a right side of the wrong shape, or not finite.".into());
            } else if !map.is_linear {
                return Err("has a nonlinear map. Give each of its rows a variable, and a constraint that defines it.".into());
            }
            let mut terms = vec![Vec::new(); map.rows];
            if !map.each_entry(|i, j, weight| terms[i].push((j, weight))) {
                let (mut unit, mut row) = (vec![0.0; map.rows], vec![0.0; size]);
                for (i, terms) in terms.iter_mut().enumerate() {
                    unit[i] = 1.0;
                    map.pull_back(&self.start, &unit, &mut row);
                    (unit[i], *terms) = (0.0, row.iter().copied().enumerate().collect());
                }
            }
            let mut rows = BTreeMap::new();
            for (i, terms) in terms.into_iter().enumerate() {
                let name = naming
                    .as_ref()
                    .map_or_else(|| i.to_string(), |naming| naming.rows[i].clone());
                let row = rows.entry(name).or_insert(Port {
                    kind: PortKind::Shared,
                    terms: Vec::new(),
                    offset: 0.0,
                    unit: None,
                });
                row.terms
                    .extend(terms.into_iter().filter(|term| term.1 != 0.0));
                row.offset += right.get(i).unwrap_or(&0.0);
            }
            ports.extend(rows);
        }
        let (port_names, ports) = ports.into_iter().unzip();
        Ok(NamedProgram {
            program: NonlinearProgram {
                function,
                start: self.start,
                units: Vec::new(),
                sizes: Vec::new(),
                ports,
            },
            variable_names: (0..size)
                .map(|j| {
                    names.get(j).cloned().flatten().unwrap_or_else(|| {
                        if naming.is_some() {
                            format!("[{j}]")
                        } else {
                            j.to_string()
                        }
                    })
                })
                .collect(),
            port_names,
            has_names: naming.is_some(),
            on_answer: self.on_answer,
        })
    }
}
