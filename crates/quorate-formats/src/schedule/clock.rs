//! Reads times as people and programs write them.

use jiff::civil::{DateTime, Time};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::fmt::temporal::Pieces;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

const PLAIN_DATES: [&str; 8] = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%d.%m.%Y",
    "%d %b %Y",
    "%d-%b-%Y",
    "%d %B %Y",
    "%b %d, %Y",
];
const DAY_FIRST: [&str; 2] = ["%d/%m/%Y", "%d-%m-%Y"];
const MONTH_FIRST: [&str; 2] = ["%m/%d/%Y", "%m-%d-%Y"];
/// Every offset from UTC that a zone has today lies in these hours, on a quarter of one.
const OFFSET_HOURS: std::ops::RangeInclusive<f64> = -12.0..=14.0;
const TIMES: [&str; 5] = [" %H:%M", " %H:%M:%S%.f", " %I:%M %p", " %I:%M:%S %p", ""];

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(super) enum TimeError {
    #[error("this is not a date with a time.\nWrite it as 2025-06-30 18:45, or with an offset.")]
    Unreadable,
    #[error(
        "day and month could be swapped, and the file's other dates do not settle which is first.\n\
         Write dates as 2025-06-30."
    )]
    DayOrMonth,
    #[error(
        "some times have an offset from UTC and others have none, here or in the --grid file.\n\
         Name the zone of the others with --time-zone, as in --time-zone Europe/Berlin."
    )]
    MixedOffsets,
    #[error(
        "no zone has this offset from UTC.\nCorrect it. Write an interval as 10:00 - 11:00, with spaces."
    )]
    NoSuchOffset,
    #[error("clocks skip this time in the --time-zone.\nCorrect it.")]
    Skipped,
    #[error("clocks show this time twice in the --time-zone.\nAdd its offset, as in +01:00.")]
    Repeated,
}

/// Turns one file's times into seconds.
#[derive(Clone)]
pub(super) struct Clock {
    /// The zone of times without an offset.
    pub zone: Option<TimeZone>,
    /// Whether times are instants, or only readings of a wall clock; `None` before the first.
    pub is_absolute: Option<bool>,
    /// Whether 01/02 is the first of February, once a date has shown that.
    pub is_day_first: Option<bool>,
}

impl Clock {
    /// Seconds since 1970. Of a time that the clocks show twice, the first reading later than
    /// `after` is meant.
    pub fn seconds(&mut self, text: &str, after: Option<f64>) -> Result<f64, TimeError> {
        let (wall, offset) = self.parse(text)?;
        let quarters = offset.map_or(0.0, |offset| f64::from(offset.seconds()) / 900.0);
        if quarters.fract() != 0.0 || !OFFSET_HOURS.contains(&(quarters / 4.0)) {
            return Err(TimeError::NoSuchOffset);
        }
        let is_absolute = offset.is_some() || self.zone.is_some();
        if *self.is_absolute.get_or_insert(is_absolute) != is_absolute {
            return Err(TimeError::MixedOffsets);
        }
        let at = |offset: Offset| {
            let instant = offset
                .to_timestamp(wall)
                .map_err(|_| TimeError::Unreadable)?;
            Ok(instant.as_duration().as_secs_f64())
        };
        let (None, Some(zone)) = (offset, &self.zone) else {
            return at(offset.unwrap_or(Offset::UTC));
        };
        match zone.to_ambiguous_timestamp(wall).offset() {
            AmbiguousOffset::Unambiguous { offset } => at(offset),
            AmbiguousOffset::Gap { .. } => Err(TimeError::Skipped),
            AmbiguousOffset::Fold {
                before,
                after: later,
            } => {
                let previous = after.ok_or(TimeError::Repeated)?;
                at(if at(before)? > previous {
                    before
                } else {
                    later
                })
            }
        }
    }

    /// Learns the order of day and month, if `text` can be read in one way only.
    pub fn learn(&mut self, text: &str) {
        if self.is_day_first.is_none() {
            let readings = (written(text, &DAY_FIRST), written(text, &MONTH_FIRST));
            if readings.0.is_some() != readings.1.is_some() {
                self.is_day_first = Some(readings.0.is_some());
            }
        }
    }

    fn parse(&self, text: &str) -> Result<(DateTime, Option<Offset>), TimeError> {
        if let Ok(pieces) = Pieces::parse(text) {
            let wall = pieces
                .date()
                .to_datetime(pieces.time().unwrap_or(Time::MIN));
            let is_zone_alone =
                pieces.time_zone_annotation().is_some() && pieces.offset().is_none();
            return if is_zone_alone {
                Err(TimeError::Unreadable)
            } else {
                Ok((wall, pieces.to_numeric_offset()))
            };
        }
        if let Some(wall) = text.strip_suffix("UTC").or(text.strip_suffix("GMT")) {
            let (wall, _) = self.parse(wall.trim_end().trim_end_matches(char::is_alphabetic))?;
            return Ok((wall, Some(Offset::UTC)));
        }
        if let Some((wall, offset)) = text
            .rsplit_once(' ')
            .filter(|p| p.1.starts_with(['+', '-']))
            && let Ok(pieces) = Pieces::parse(&format!("2000-01-01T00:00{offset}"))
            && !wall.contains(" +")
            && !wall.contains(" -")
        {
            return Ok((self.parse(wall)?.0, pieces.to_numeric_offset()));
        }
        let wall = match self.is_day_first {
            Some(true) => written(text, &DAY_FIRST),
            Some(false) => written(text, &MONTH_FIRST),
            None => match (written(text, &DAY_FIRST), written(text, &MONTH_FIRST)) {
                (first, second) if first != second => return Err(TimeError::DayOrMonth),
                (same, _) => same,
            },
        };
        let wall = wall.or_else(|| written(text, &PLAIN_DATES));
        wall.map(|wall| (wall, None)).ok_or(TimeError::Unreadable)
    }
}

/// The start and the end of a slot that is written as an interval.
///
/// `10:00-11:00` could be a time and an offset, so a bare hyphen counts only if `is_bare`.
fn interval(text: &str, is_bare: bool) -> Option<(&str, &str)> {
    let separators = [" - ", "\u{2013}", " to "];
    let spaced = separators.iter().find_map(|sign| text.split_once(sign));
    let bare = text.rsplit_once('-').filter(|_| is_bare);
    let is_interval = |(start, end): &(&str, &str)| start.contains(':') && end.contains(':');
    spaced.or(bare).filter(is_interval)
}

pub(super) fn slot_start(text: &str, is_bare: bool) -> &str {
    interval(text, is_bare).map_or(text, |(start, _)| start.trim_end())
}

/// The minutes from an interval's first time of day to its second.
pub(super) fn slot_minutes(text: &str, is_bare: bool) -> Option<i32> {
    let minutes = |text: &str| {
        let (before, after) = text.split_once(':')?;
        let hour: i32 = before
            .rsplit(|c: char| !c.is_ascii_digit())
            .next()?
            .parse::<u8>()
            .ok()?
            .into();
        let hour = match after.to_ascii_lowercase() {
            after if after.contains("pm") => hour % 12 + 12,
            after if after.contains("am") => hour % 12,
            _ => hour,
        };
        Some(60 * hour + after.get(..2)?.parse::<i32>().ok()?)
    };
    let (start, end) = interval(text, is_bare)?;
    Some(minutes(end)? - minutes(start)?)
}

/// Whether `first` ends in a hyphen and the time of day at which `second` starts, and `second` in another.
/// Offsets do not change so: when clocks do, the time of day is not the offset.
pub(super) fn are_bare_intervals(first: &str, second: &str) -> bool {
    let (Some((_, end)), Some((start, next_end))) =
        (first.rsplit_once('-'), second.rsplit_once('-'))
    else {
        return false;
    };
    end.contains(':') && end != next_end && start.ends_with(&end.replace("24:00", "00:00"))
}

/// Reads a date in one of `dates`, with any usual time of day. 24:00 is the end of the day.
fn written(text: &str, dates: &[&str]) -> Option<DateTime> {
    if let Some(day) = text.strip_suffix("24:00:00").or(text.strip_suffix("24:00"))
        && let Some(day) = day
            .strip_suffix([' ', 'T'])
            .filter(|day| !day.contains(':'))
    {
        return written(day, dates)?.tomorrow().ok();
    }
    let read = |date: &&str| {
        let (day, length) = BrokenDownTime::parse_prefix(date, text).ok()?;
        // A year of two digits could be a day.
        let day = day.to_date().ok().filter(|day| day.year() >= 1000)?;
        let rest = text.get(length..)?.trim_start_matches(',');
        let time = TIMES
            .iter()
            .find_map(|time| BrokenDownTime::parse(time, rest).ok())?;
        Some(day.to_datetime(if rest.is_empty() {
            Time::MIN
        } else {
            time.to_time().ok()?
        }))
    };
    dates.iter().find_map(read)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn clock(zone: Option<&str>) -> Clock {
        let zone = zone.map(|name| TimeZone::get(name).unwrap());
        Clock {
            zone,
            is_absolute: None,
            is_day_first: None,
        }
    }

    #[test]
    fn spellings_of_one_time_agree() {
        let spellings = [
            "2021-06-14 00:00",
            "2021-06-14",
            "2021-06-14T02:00:00+02:00",
            "2021-06-13 17:00:00 -0700",
            "2021-06-14T00:00:00.000Z",
            "2021-06-14 00:00:00 UTC",
            "2021-06-13 24:00",
            "2021/6/14 0:00",
            "14.06.2021 00:00",
            "14/06/2021 00:00",
            "6/14/2021 12:00 AM",
            "14 Jun 2021 00:00",
        ];
        for text in spellings {
            let mut clock = clock(None);
            clock.learn(text);
            assert_eq!(clock.seconds(text, None), Ok(1_623_628_800.0), "{text}");
        }
    }

    #[test]
    fn an_offset_must_exist() {
        for text in ["2021-06-14 14:00-15:00", "2021-06-14T00:00+01:10"] {
            assert_eq!(
                clock(None).seconds(text, None),
                Err(TimeError::NoSuchOffset)
            );
        }
        assert!(clock(None).seconds("2021-06-14T00:00+05:45", None).is_ok());
    }

    #[test]
    fn an_ambiguous_time_is_refused() {
        assert_eq!(
            clock(None).seconds("01/02/2021 10:00", None),
            Err(TimeError::DayOrMonth)
        );
        assert_eq!(
            clock(None).seconds("14.06.21 10:00", None),
            Err(TimeError::Unreadable)
        );
        let mut berlin = clock(Some("Europe/Berlin"));
        assert_eq!(
            berlin.seconds("2021-03-28 02:30", None),
            Err(TimeError::Skipped)
        );
        assert_eq!(
            berlin.seconds("2021-10-31 02:30", None),
            Err(TimeError::Repeated)
        );
        let first = berlin.seconds("2021-10-31 02:30", Some(0.0)).unwrap();
        assert_eq!(
            berlin.seconds("2021-10-31 02:30", Some(first)),
            Ok(first + 3600.0)
        );
    }

    proptest! {
        #[test]
        fn no_time_panics(
            iso in crate::damage::damaged("2021-06-13T24:00:00 +02:00"),
            local in crate::damage::damaged("6/14/2021 12:00:00 AM UTC"),
        ) {
            for text in [iso, local] {
                let mut clock = clock(Some("America/New_York"));
                clock.learn(&text);
                prop_assert!(clock.seconds(&text, None).map_or(true, f64::is_finite));
            }
        }
    }
}
