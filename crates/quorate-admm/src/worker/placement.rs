//! Where a block's own rows or variables lie among the coordinates of the whole problem.

use std::collections::HashMap;

use quorate_core::subproblem::composite::{Block, Naming};
use quorate_net::Fault;
use quorate_net::query::blocks::KktResiduals;
use quorate_net::query::consensus::Iterate;
use quorate_net::wire::{AlignBlock, AuditBlock, check_vector};

pub(super) struct Placement {
    pub(super) dimension: usize,
    /// The coordinate of each own row or variable. A private one has none.
    pub(super) places: Vec<Option<usize>>,
}

/// A block that has found its place.
pub(super) struct Aligned {
    pub(super) block: Block,
    pub(super) placement: Placement,
    /// The same for its variables among the agreed ones, if rows make those equal.
    pub(super) linked: Placement,
    /// What its tables call its variables, and its prices.
    pub(super) labels: [Vec<String>; 2],
}

fn index(names: &[String]) -> HashMap<&String, usize> {
    names.iter().zip(0..).collect()
}

/// Places the block of the worker `name`.
pub(super) fn align(
    name: &str,
    block: Block,
    naming: &Naming,
    query: &AlignBlock,
) -> Result<Aligned, Fault> {
    let unknown = || Fault::protocol("a name has no place");
    let agreed = index(&query.variables);
    let place = |own: &Option<String>| {
        own.as_ref()
            .map(|own| agreed.get(own).copied().ok_or_else(unknown))
            .transpose()
    };
    let variables = Placement {
        dimension: query.variables.len(),
        places: naming
            .variables
            .iter()
            .map(place)
            .collect::<Result<_, _>>()?,
    };
    let label = |j: usize| {
        naming
            .variables
            .get(j)
            .cloned()
            .flatten()
            .unwrap_or_else(|| format!("[{j}]"))
    };
    let labels = Vec::from_iter((0..block.dimension()).map(label));
    if query.rows.is_empty() && naming.rows.is_empty() {
        let linked = Placement {
            dimension: 0,
            places: Vec::new(),
        };
        return Ok(Aligned {
            block,
            placement: variables,
            linked,
            labels: [labels.clone(), labels],
        });
    }

    let (shared, mut own_rows) = (index(&query.rows), HashMap::new());
    let (mut places, mut row_labels, mut targets, mut entries) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for row in &naming.rows {
        targets.push(*own_rows.entry(row).or_insert(places.len()));
        if own_rows.len() > places.len() {
            places.push(Some(*shared.get(row).ok_or_else(unknown)?));
            row_labels.push(row.clone());
        }
    }
    let columns: HashMap<usize, usize> =
        variables.pairs().map(|(own, place)| (place, own)).collect();
    for (place, link) in (query.rows.len()..).zip(&query.links) {
        let (sign, other) = match name {
            name if name == link.first => (1.0, &link.second),
            name if name == link.second => (-1.0, &link.first),
            _ => continue,
        };
        let column = *columns.get(&(link.variable as usize)).ok_or_else(unknown)?;
        entries.push((places.len(), column, sign));
        places.push(Some(place));
        row_labels.push(format!("{} with {other}", labels[column]));
    }
    if places.is_empty() {
        // Nothing couples it, but a map needs a row.
        (places, row_labels) = (vec![None], vec!["[0]".into()]);
    }
    Ok(Aligned {
        block: block.regrouped(places.len(), targets, entries),
        placement: Placement {
            dimension: query.rows.len() + query.links.len(),
            places,
        },
        linked: variables,
        labels: [labels, row_labels],
    })
}

impl Placement {
    /// Each own index that has a coordinate, with it.
    pub(super) fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        self.places
            .iter()
            .enumerate()
            .filter_map(|(own, &place)| Some((own, place?)))
    }

    /// The own entries of `whole`, with `private` for those that it lacks.
    pub(super) fn gather(&self, whole: &[f64], private: f64) -> Vec<f64> {
        self.places
            .iter()
            .map(|place| place.map_or(private, |k| whole[k]))
            .collect()
    }

    /// The same for a vector from the network, which may be left out.
    pub(super) fn receive(&self, whole: &[f64], private: f64) -> Result<Vec<f64>, Fault> {
        match whole.is_empty() {
            true => Ok(Vec::new()),
            false => check_vector(whole, self.dimension).map(|()| self.gather(whole, private)),
        }
    }

    /// A whole vector with these `own` entries, and 0 elsewhere. An empty one stays so.
    pub(super) fn scatter(&self, own: &[f64]) -> Vec<f64> {
        let mut whole = vec![0.0; if own.is_empty() { 0 } else { self.dimension }];
        self.pairs()
            .filter(|_| !own.is_empty())
            .for_each(|(own_index, k)| whole[k] = own[own_index]);
        whole
    }

    pub(super) fn gather_query(&self, query: &AuditBlock) -> Result<AuditBlock, Fault> {
        let mut own = AuditBlock {
            point: self.receive(&query.point, 0.0)?,
            proof: query.proof.clone(),
            ..*query
        };
        if let Some(proof) = &mut own.proof {
            let mut is_zero = vec![false; self.dimension];
            for &k in &proof.zeros {
                *is_zero
                    .get_mut(k as usize)
                    .ok_or_else(|| Fault::protocol("an index is out of range"))? = true;
            }
            proof.zeros = self
                .pairs()
                .filter(|&(_, k)| is_zero[k])
                .map(|(own, _)| own as u32)
                .collect();
            proof.ray = self.receive(&proof.ray, 0.0)?;
        }
        Ok(own)
    }

    pub(super) fn scatter_residuals(&self, mut reply: KktResiduals) -> KktResiduals {
        reply
            .vectors()
            .for_each(|vector| *vector = self.scatter(vector));
        reply
    }

    pub(super) fn scatter_iterate(&self, own: Iterate) -> Iterate {
        Iterate {
            weights: self.scatter(&own.weights),
            weighted: self.scatter(&own.weighted),
            ..own
        }
    }
}
