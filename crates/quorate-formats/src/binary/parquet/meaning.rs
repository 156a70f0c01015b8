//! Spells a Parquet value by its logical type.

use jiff::Timestamp;
use jiff::tz::Offset;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::schema::types::ColumnDescriptor;

use crate::binary::{settle_mark, write_number, write_shown, write_text};

const DAY_NANOS: i128 = 86_400_000_000_000;

/// What a column's integers or bytes stand for.
#[derive(Clone, Copy)]
pub(super) enum Meaning {
    Plain,
    Unsigned,
    Half,
    Decimal {
        scale: usize,
    },
    Date,
    /// A time of day, in units of so many nanoseconds.
    Time {
        nanos: i128,
    },
    Instant {
        nanos: i128,
        utc: bool,
    },
}

impl Meaning {
    pub fn of(kind: &ColumnDescriptor) -> Self {
        use ConvertedType as Old;
        let nanos = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1_000_000,
            TimeUnit::MICROS => 1000,
            TimeUnit::NANOS => 1,
        };
        match (kind.logical_type_ref(), kind.converted_type()) {
            (Some(LogicalType::Float16), _) => Self::Half,
            (Some(LogicalType::Time(time)), _) => Self::Time {
                nanos: nanos(&time.unit),
            },
            (Some(LogicalType::Timestamp(time)), _) => Self::Instant {
                nanos: nanos(&time.unit),
                utc: time.is_adjusted_to_u_t_c,
            },
            (_, Old::DECIMAL) => Self::Decimal {
                scale: kind.type_scale().clamp(0, 400) as usize,
            },
            (_, Old::DATE) => Self::Date,
            (_, Old::TIME_MILLIS) => Self::Time { nanos: 1_000_000 },
            (_, Old::TIME_MICROS) => Self::Time { nanos: 1000 },
            (_, Old::TIMESTAMP_MILLIS) => Self::Instant {
                nanos: 1_000_000,
                utc: true,
            },
            (_, Old::TIMESTAMP_MICROS) => Self::Instant {
                nanos: 1000,
                utc: true,
            },
            (_, Old::UINT_8 | Old::UINT_16 | Old::UINT_32 | Old::UINT_64) => Self::Unsigned,
            _ => Self::Plain,
        }
    }

    pub fn integer(self, out: &mut Vec<u8>, x: i128) {
        let clock = |nanos: i128| {
            Timestamp::from_nanosecond(x * nanos)
                .ok()
                .map(|time| Offset::UTC.to_datetime(time))
        };
        let shown = match self {
            Self::Plain | Self::Unsigned | Self::Half | Self::Decimal { scale: 0 } => {
                return out.extend(itoa::Buffer::new().format(x).as_bytes());
            }
            Self::Decimal { scale } => {
                let (start, digits) = (out.len(), format!("{:01$}", x.unsigned_abs(), scale + 1));
                let (whole, fraction) = digits.split_at(digits.len() - scale);
                write_shown(
                    out,
                    format_args!("{}{whole}.{fraction}", if x < 0 { "-" } else { "" }),
                );
                return settle_mark(out, start);
            }
            Self::Date => clock(DAY_NANOS).map(|time| time.date().to_string()),
            Self::Time { nanos } => clock(nanos).map(|time| time.time().to_string()),
            Self::Instant { nanos, utc } => {
                clock(nanos).map(|time| format!("{time}{}", if utc { "Z" } else { "" }))
            }
        };
        write_shown(
            out,
            shown.unwrap_or_else(|| format!("a time out of range ({x})")),
        );
    }

    pub fn bytes(self, out: &mut Vec<u8>, bytes: &[u8]) {
        match (self, bytes) {
            (Self::Half, &[low, high]) => {
                write_number(out, half::f16::from_le_bytes([low, high]).into())
            }
            (Self::Decimal { scale }, [first, rest @ ..]) => {
                let sign = first.cast_signed();
                let exact = rest.iter().try_fold(i128::from(sign), |x, &byte| {
                    Some(x.checked_mul(256)? + i128::from(byte))
                });
                match exact {
                    Some(x) => self.integer(out, x),
                    None => write_number(
                        out,
                        rest.iter()
                            .fold(f64::from(sign), |x, &byte| 256.0 * x + f64::from(byte))
                            / 10_f64.powi(scale as i32),
                    ),
                }
            }
            _ => write_text(out, bytes),
        }
    }
}
