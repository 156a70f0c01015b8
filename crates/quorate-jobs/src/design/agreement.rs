//! The coordinator's side of a design.

use quorate_net::Halt;
use quorate_net::collective::Collective;
use quorate_net::query::Query;
use quorate_net::query::study::Counts;
use quorate_net::wire::{Census, FitDescribe};

use super::Columns;
use super::coordinates::Coordinates;
use super::features::Origin;
use super::moments::Measured;
use super::schema::Schema;
use crate::report::listed;

/// What all sites' matrices have in common.
pub(crate) struct Agreement {
    pub(crate) schema: Schema,
    pub(crate) moments: Measured,
    pub(crate) coordinates: Coordinates,
    /// Zeros, unless the variables are derived.
    pub(crate) census: Counts,
}

impl Agreement {
    /// Takes two rounds, and more for knots at quantiles.
    pub(crate) async fn reach(net: &mut Collective<'_>, columns: &Columns) -> Result<Self, Halt> {
        let (mut schema, census) = match &columns.derivation {
            None => (
                Schema::agree(columns, net.sum(FitDescribe {}).await?)?,
                Counts::default(),
            ),
            // A worker of the first release, which would ignore a filter, fails at the census.
            Some(derivation) => {
                let declared = derivation.declared().map(|(_, levels)| levels.len()).sum();
                let (census, described) = net
                    .sum((Census {}.shaped(declared), FitDescribe {}))
                    .await?;
                let mut schema = Schema::agree(columns, described)?;
                schema.warnings.extend(
                    derivation
                        .apply(net, columns, &mut schema.layout, &census.declared)
                        .await?,
                );
                (schema, census)
            }
        };
        schema.list_features(columns)?;
        let moments = Measured::pool(&net.sum(schema.layout.clone()).await?)?;
        let coordinates = Coordinates::choose(columns, &schema, &moments)?;
        Ok(Self {
            schema,
            moments,
            coordinates,
            census,
        })
    }

    /// Has the sites build their matrices before the next task.
    pub(crate) fn prepare(&self, net: &mut Collective<'_>) {
        net.defer(self.coordinates.preparation.clone());
    }

    /// What there is to say about the data, before any solving.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let schema = &self.schema;
        let mut warnings = schema.warnings.clone();
        if schema.dropped > 0.0 {
            let (dropped, all) = (schema.dropped, schema.dropped + schema.rows);
            warnings.push(format!(
                "dropped {dropped} of {all} rows for a missing value{}.{}",
                if schema.lacking.contains(" is not after ") {
                    ", or for no time at risk"
                } else {
                    ""
                },
                schema.lacking
            ));
        }
        let is_interaction = |term: usize| {
            schema
                .layout
                .terms
                .get(term)
                .is_some_and(|term| term.factors.len() > 1)
        };
        let constant = self
            .coordinates
            .constant
            .iter()
            .map(|&k| &schema.features[k]);
        let cells = listed(
            constant
                .filter(|feature| {
                    feature.origin == Origin::Level && feature.term.is_some_and(is_interaction)
                })
                .map(|feature| &feature.name),
        );
        warnings.extend(
            (!cells.is_empty())
                .then(|| format!("left out because they are zero in every row: {cells}.")),
        );
        let single_level = schema
            .layout
            .columns
            .iter()
            .filter(|column| column.levels.len() == 1);
        let constant = self
            .coordinates
            .constant
            .iter()
            .map(|&k| &schema.features[k]);
        let constant = constant
            .filter(|feature| feature.origin != Origin::Level)
            .map(|feature| &*feature.name);
        let names = Vec::from_iter(constant.chain(single_level.map(|column| &*column.name)));
        warnings.extend(
            (!names.is_empty())
                .then(|| format!("left out because they are constant: {}.", listed(names))),
        );
        warnings
    }
}
