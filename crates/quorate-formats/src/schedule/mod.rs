//! The tables of `schedule`: the grid's slots and a site's loads. `docs/reference/files.md` gives the
//! rules.

mod clock;

use std::path::Path;

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use crate::FileError;
use crate::table::sheet::{Fields, Sheet};
use clock::{Clock, are_bare_intervals, slot_minutes, slot_start};

/// A load that needs its full power throughout may seem to lack this share of its energy.
const ENERGY_ROUNDING: f64 = 1e-9;
/// No power, energy or price is this large, and its square is still finite.
const LARGEST: f64 = 1e15;

#[derive(Debug, thiserror::Error)]
enum ScheduleError {
    #[error("there is no time zone {0:?}.\nGive --time-zone a name such as Europe/Berlin or UTC.")]
    UnknownZone(String),
    #[error("there are fewer than two slots, so their length is unknown.\nAdd a row for each.")]
    TooFewSlots,
    #[error(
        "the slots must be in order and equally spaced, but this one starts {found} minutes \
         after the one before.\n\
         Add or delete rows. Across a change of clocks, write offsets or give --time-zone."
    )]
    Uneven { found: f64 },
    #[error(
        "the interval does not end where the next slot starts.\nCorrect it. If its end has AM or PM, its start needs that too."
    )]
    IntervalLength,
    #[error(
        "the departure is before the arrival.\nCorrect it. A stay past midnight needs its date."
    )]
    Backwards,
    #[error("the number is negative.\nCorrect it: loads only draw power.")]
    Negative,
    #[error("the number is too large.\nCorrect it.")]
    TooLarge,
    #[error(
        "the load cannot get its energy{0}.\n\
         Lower energy_kwh, or raise max_kw or the length of the stay."
    )]
    Short(&'static str),
}

/// Which of day and month a date with slashes starts with.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum DateOrder {
    /// 01/02 is the first of February.
    DayFirst,
    /// 01/02 is the second of January.
    MonthFirst,
}

/// Equally spaced slots of time.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Axis {
    /// When the first slot starts, in seconds since 1970.
    pub start: f64,
    /// A slot's length in seconds.
    pub step: f64,
    /// The number of slots.
    pub slots: usize,
    /// Whether `start` is an instant. If not, it is the reading of a clock that never changes.
    pub is_absolute: bool,
    /// The zone of times that have no offset.
    pub zone: Option<String>,
    /// The order of day and month, where only the slots' spacing shows it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub date_order: Option<DateOrder>,
}

impl Axis {
    /// A slot's length in hours.
    pub fn hours(&self) -> f64 {
        self.step / 3600.0
    }
}

/// The grid's slots, with one entry per slot in each list.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Slots {
    /// When they are.
    pub axis: Axis,
    /// `time`, as it is written.
    pub labels: Vec<String>,
    /// `base_kw`.
    pub base: Vec<f64>,
    /// `price`. Empty if there is no such column.
    pub prices: Vec<f64>,
    /// `limit_kw`, where there is one.
    pub limits: Vec<Option<f64>>,
    /// The names of the columns that were not read.
    pub unused: String,
}

impl Slots {
    /// Whether this could have come from a file. It may have come over the network.
    pub fn is_consistent(&self) -> bool {
        let Axis {
            start, step, slots, ..
        } = self.axis;
        let mut numbers =
            (self.base.iter().chain(&self.prices)).chain(self.limits.iter().flatten());
        [self.labels.len(), self.base.len(), self.limits.len()] == [slots; 3]
            && [0, slots].contains(&self.prices.len())
            && numbers.all(|number| number.abs() < LARGEST)
            && slots > 1
            && start.is_finite()
            && step > 0.0
    }
}

/// One load. Its times are cut to the axis and counted in slots from its start.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stay<'a> {
    /// `id`.
    pub id: &'a str,
    /// `arrival`.
    pub arrival: f64,
    /// `departure`, which is not before `arrival`.
    pub departure: f64,
    /// `energy_kwh`, which the stay allows but for rounding.
    pub energy: f64,
    /// `max_kw`.
    pub max_power: f64,
    /// Whether it reached beyond the axis.
    pub is_cut: bool,
}

/// Reads the grid's file. `zone` is the zone of times that have no offset.
/// `missing` has more marks for a missing cell.
pub fn read_slots(path: &Path, zone: Option<&str>, missing: &[String]) -> Result<Slots, FileError> {
    let (sheet, [time, base]) = Sheet::open(path, ["time", "base_kw"], missing)?;
    let mut labels = Vec::new();
    sheet.glance(&[time], |text| {
        labels.push(text.to_owned());
        labels.len() == 2
    })?;
    let is_bare = matches!(&labels[..], [first, second] if are_bare_intervals(first, second));
    let clock = clock(path, &sheet, &[time], zone, is_bare)?;
    let read = |order: Option<DateOrder>| {
        let is_day_first = clock
            .is_day_first
            .or(order.map(|order| order == DateOrder::DayFirst));
        let clock = Clock {
            is_day_first,
            ..clock.clone()
        };
        let mut slots = slots(path, &sheet, [time, base], clock, is_bare)?;
        (slots.axis.date_order, slots.axis.zone) = (order, zone.map(str::to_owned));
        Ok(slots)
    };
    read(None).or_else(|error: FileError| {
        match [DateOrder::DayFirst, DateOrder::MonthFirst]
            .map(Some)
            .map(read)
        {
            [Ok(slots), Err(_)] | [Err(_), Ok(slots)] => Ok(slots),
            _ => Err(error),
        }
    })
}

fn slots(
    path: &Path,
    sheet: &Sheet,
    [time, base]: [usize; 2],
    mut clock: Clock,
    is_bare: bool,
) -> Result<Slots, FileError> {
    let (price, limit) = (sheet.find("price")?, sheet.find("limit_kw")?);
    let numbers: Vec<usize> = [Some(base), price, limit].into_iter().flatten().collect();
    let unused = sheet.other_columns(&[&numbers[..], &[time]].concat());
    let mut slots = Slots {
        unused,
        ..Slots::default()
    };
    let (axis, mut last) = (&mut slots.axis, f64::NEG_INFINITY);
    sheet.for_each(&numbers, |row| {
        let label = row.text(time);
        let start = clock
            .seconds(slot_start(&label, is_bare), Some(last))
            .map_err(|fault| row.error(time, fault))?;
        match axis.slots {
            0 => axis.start = start,
            1 if start > last => axis.step = start - last,
            // Spreadsheets keep times as fractions of a day, which rounds them.
            k if start > last && (start - axis.start - k as f64 * axis.step).abs() < 0.01 => {}
            _ => {
                return Err(row.error(
                    time,
                    ScheduleError::Uneven {
                        found: (start - last) / 60.0,
                    },
                ));
            }
        }
        // The end may be the slot's last minute, or lie across a change of clocks.
        let fits = |minutes: i32| {
            [0, 1, 60, -60]
                .iter()
                .any(|more| (f64::from(minutes + more) - axis.step / 60.0).round() % 1440.0 == 0.0)
        };
        if axis.slots > 0 && !slot_minutes(&label, is_bare).is_none_or(fits) {
            return Err(row.error(time, ScheduleError::IntervalLength));
        }
        (axis.slots, last) = (axis.slots + 1, start);
        slots.labels.push(label.into_owned());
        slots.base.push(bounded(row, base)?);
        slots
            .prices
            .extend(price.map(|column| bounded(row, column)).transpose()?);
        let limit = limit.filter(|&column| !row.is_missing(column));
        slots
            .limits
            .push(limit.map(|column| bounded(row, column)).transpose()?);
        Ok(())
    })?;
    axis.is_absolute = clock.is_absolute == Some(true);
    if axis.slots < 2 {
        Err(FileError::new(path, ScheduleError::TooFewSlots))
    } else {
        Ok(slots)
    }
}

/// Reads a site's file, and hands each load to `take`. A load that cannot get its energy is an
/// error.
pub fn read_loads(
    path: &Path,
    axis: &Axis,
    missing: &[String],
    mut take: impl FnMut(Stay),
) -> Result<(), FileError> {
    let (sheet, [id, arrival, departure, energy, max_power]) = Sheet::open(
        path,
        ["id", "arrival", "departure", "energy_kwh", "max_kw"],
        missing,
    )?;
    let mut clock = clock(
        path,
        &sheet,
        &[arrival, departure],
        axis.zone.as_deref(),
        false,
    )?;
    let as_slots = axis.date_order.map(|order| order == DateOrder::DayFirst);
    clock.is_day_first = clock.is_day_first.or(as_slots);
    clock.is_absolute = Some(axis.is_absolute);
    sheet.for_each(&[energy, max_power], |row| {
        let mut slot = |column| match clock.seconds(&row.text(column), None) {
            Ok(seconds) => Ok((seconds - axis.start) / axis.step),
            Err(fault) => Err(row.error(column, fault)),
        };
        let (from, to) = (slot(arrival)?, slot(departure)?);
        if to < from {
            return Err(row.error(departure, ScheduleError::Backwards));
        }
        let amount = |column| match bounded(row, column)? {
            value if value < 0.0 => Err(row.error(column, ScheduleError::Negative)),
            value => Ok(value),
        };
        let end = axis.slots as f64;
        let stay = Stay {
            id: &row.text(id),
            arrival: from.clamp(0.0, end),
            departure: to.clamp(0.0, end),
            energy: amount(energy)?,
            max_power: amount(max_power)?,
            is_cut: from < 0.0 || to > end,
        };
        let shortfall =
            stay.energy - stay.max_power * (stay.departure - stay.arrival) * axis.hours();
        if shortfall > ENERGY_ROUNDING * stay.energy {
            let within = if stay.is_cut {
                " in the part of its stay that the slots cover"
            } else {
                ""
            };
            let shown: f64 = format!("{shortfall:.3e}").parse().unwrap_or(shortfall);
            let detail = format!("{} is {shown} kWh short", stay.id);
            return Err(row
                .error(energy, ScheduleError::Short(within))
                .showing(&detail));
        }
        take(stay);
        Ok(())
    })
}

/// A clock that knows whether the day or the month comes first in `columns`, if they show it.
fn clock(
    path: &Path,
    sheet: &Sheet,
    columns: &[usize],
    zone: Option<&str>,
    is_bare: bool,
) -> Result<Clock, FileError> {
    let unknown = |name: &str| FileError::new(path, ScheduleError::UnknownZone(name.to_owned()));
    let zone = zone
        .map(|name| TimeZone::get(name).map_err(|_| unknown(name)))
        .transpose()?;
    let mut clock = Clock {
        zone,
        is_absolute: None,
        is_day_first: None,
    };
    sheet.glance(columns, |text| {
        clock.learn(slot_start(text, is_bare));
        let starts_with_year = text.bytes().take(4).filter(u8::is_ascii_digit).count() == 4;
        starts_with_year || clock.is_day_first.is_some()
    })?;
    Ok(clock)
}

fn bounded(row: &Fields, column: usize) -> Result<f64, FileError> {
    let value = row.number(column)?;
    if value.abs() < LARGEST {
        Ok(value)
    } else {
        Err(row.error(column, ScheduleError::TooLarge))
    }
}
