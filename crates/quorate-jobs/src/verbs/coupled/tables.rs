//! A program's private answer, as it is written and as a later run starts from it.

use quorate_core::subproblem::program::ProgramBlock;
use quorate_formats::model::Model;
use quorate_net::Fault;

use super::PrivateTable;
use crate::dataset::Source;
use crate::report::as_text;
use crate::verbs::warm::Earlier;

const VARIABLES: [&str; 2] = ["name", "value"];
const PRICES: [&str; 4] = ["row", "activity", "price", "allotment"];

pub(super) struct Tables {
    variables: PrivateTable,
    prices: PrivateTable,
    /// With `--warm`: each column's earlier value, and each row's allotment and price.
    values: Vec<Option<f64>>,
    rows: Vec<Option<[f64; 2]>>,
}

/// The block minimizes, whatever the model does.
fn sign(model: &Model) -> f64 {
    if model.maximize { -1.0 } else { 1.0 }
}

impl Tables {
    pub(super) fn new(source: &Source, model: &Model) -> Self {
        let (values, prices) = (
            Earlier::read(source, "variables", &VARIABLES),
            Earlier::read(source, "prices", &PRICES),
        );
        let row = |name: &str| {
            prices
                .get(&[name])
                .map(|[_, price, allotment]| [allotment, sign(model) * price])
        };
        Self {
            variables: PrivateTable::new(source, "variables"),
            prices: PrivateTable::new(source, "prices"),
            values: (model.columns.iter())
                .map(|column| values.get(&[&column.name]).map(|[x]| x))
                .collect(),
            rows: model.rows.iter().map(|own| row(&own.name)).collect(),
        }
    }

    pub(super) fn has_start(&self) -> bool {
        self.values.iter().any(Option::is_some)
    }

    /// Moves the block to the earlier answer, and gives its marginal costs there.
    pub(super) fn start(&self, block: &mut ProgramBlock) -> Vec<f64> {
        block.start_at(&self.values, &self.rows)
    }

    pub(super) fn write(&self, model: &Model, block: &ProgramBlock) -> Result<(), Fault> {
        self.variables.write(|table| {
            table.write_record(VARIABLES)?;
            let mut rows = model.columns.iter().zip(block.values());
            rows.try_for_each(|(column, x)| {
                table.write_record([&*as_text(&column.name), &format!("{x:?}")])
            })
        })?;
        self.prices.write(|table| {
            table.write_record(PRICES)?;
            let (activities, prices, allotments) =
                (block.activities(), block.row_prices(), block.allotments());
            model.rows.iter().enumerate().try_for_each(|(i, row)| {
                let price = sign(model) * prices[i] + 0.0;
                table.serialize((as_text(&row.name), activities[i], price, allotments[i]))
            })
        })
    }

    pub(super) fn withdraw(&self) -> Result<(), Fault> {
        self.variables
            .withdraw()
            .and_then(|()| self.prices.withdraw())
    }
}
