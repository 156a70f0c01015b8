//! The coordinator's side of a design.

use quorate_net::Halt;
use quorate_net::collective::Collective;
use quorate_net::wire::FitDescribe;

use super::Columns;
use super::coordinates::Coordinates;
use super::moments::Measured;
use super::schema::{Origin, Schema};
use crate::report::listed;

/// What all sites' matrices have in common.
pub(crate) struct Agreement {
    pub(crate) schema: Schema,
    pub(crate) moments: Measured,
    pub(crate) coordinates: Coordinates,
}

impl Agreement {
    /// Takes two rounds.
    pub(crate) async fn reach(net: &mut Collective<'_>, columns: &Columns) -> Result<Self, Halt> {
        let schema = Schema::agree(columns, net.sum(FitDescribe {}).await?)?;
        let moments = Measured::pool(&net.sum(schema.layout.clone()).await?)?;
        let coordinates = Coordinates::choose(columns, &schema, &moments)?;
        Ok(Self {
            schema,
            moments,
            coordinates,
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
                "dropped {dropped} of {all} rows for a missing value.{}",
                schema.lacking
            ));
        }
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
