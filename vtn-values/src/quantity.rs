//! Rates, sizes and durations, as people write them.

use std::{fmt, str::FromStr, time::Duration};

use serde::Serialize;

use super::BadValue;

/// A rate in bits a second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Rate(pub u64);

/// A part of a link's bandwidth.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Hash)]
#[non_exhaustive]
pub enum Share {
    /// This much, whatever the link has.
    Rate(Rate),
    /// This many millionths of what the link has. It is written as a percentage.
    Millionths(u32),
}

/// An amount of data in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Size(pub u64);

/// A duration, as it is written in a configuration or on a command line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub Duration);

/// A decimal number and the unit after it, in lower case. Floating point would not keep `1.1gbit` exact.
struct Quantity<'a> {
    text: &'a str,
    number: &'a str,
    unit: String,
}

impl<'a> Quantity<'a> {
    fn split(text: &'a str) -> Self {
        let text = text.trim();
        let rest = text.strip_prefix('+').unwrap_or(text);
        let (number, unit) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(rest.len()));
        Self { text, number, unit: unit.trim_start().to_lowercase() }
    }

    /// The number times `scale`, to the nearest whole number. No scale stands for an unknown unit.
    fn times(&self, scale: Option<u64>, what: &str, fix: &str) -> Result<u64, BadValue> {
        let bad = |problem: &str| BadValue::new(self.text, problem, fix);
        let (whole, fraction) = self.number.split_once('.').unwrap_or((self.number, ""));
        let digits = format!("{whole}{fraction}");
        let Some(scale) = scale.filter(|_| !digits.is_empty() && !fraction.contains('.')) else {
            return Err(bad(&format!("is not {what}")));
        };
        let exact = || {
            let divisor = 10u128.checked_pow(fraction.len().try_into().ok()?)?;
            let scaled = digits.parse::<u128>().ok()?.checked_mul(scale.into())?;
            Some((u64::try_from(scaled.checked_add(divisor / 2)? / divisor).ok()?, scaled))
        };
        match exact() {
            None => Err(bad("has too many digits")),
            Some((0, 1..)) => Err(bad("is too small to tell from zero")),
            Some((value, _)) => Ok(value),
        }
    }
}

/// Writes a value exactly, in the largest unit that needs at most three decimals. Units come largest first.
fn write_scaled(f: &mut fmt::Formatter<'_>, value: u128, units: &[(u128, &str)]) -> fmt::Result {
    let fits = |(scale, _): &&(u128, &str)| value >= *scale && (value * 1000).is_multiple_of(*scale);
    let Some((scale, unit)) = units.iter().find(fits) else { return f.pad("0") };
    let decimals = format!(".{:03}", value % scale * 1000 / scale);
    f.pad(&format!("{}{}{unit}", value / scale, decimals.trim_end_matches('0').trim_end_matches('.')))
}

impl FromStr for Rate {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        let quantity = Quantity::split(text);
        let scale = |prefix: &str| match prefix {
            "" => Some(1),
            "k" => Some(1_000),
            "m" => Some(1_000_000),
            "g" => Some(1_000_000_000),
            "t" => Some(1_000_000_000_000),
            "ki" => Some(1 << 10),
            "mi" => Some(1 << 20),
            "gi" => Some(1 << 30),
            "ti" => Some(1 << 40),
            _ => None,
        };
        let (number, unit) = (quantity.number, quantity.unit.as_str());
        let per_second = unit.strip_suffix("/s");
        let bytes = per_second.unwrap_or(unit).strip_suffix('b');
        let is_capital = text.trim().trim_end_matches(['/', 's', 'S']).ends_with('B');
        for (prefix, problem) in [
            (unit.strip_suffix("bps"), "means bytes a second to tc and bits a second to people"),
            (bytes.filter(|_| is_capital), "may be bits or bytes"),
        ] {
            if let Some(prefix) = prefix.filter(|prefix| scale(prefix).is_some()) {
                let fix = format!("write \"{number}{prefix}bit\" for bits, or eight times that for bytes");
                return Err(BadValue::new(text, problem, fix));
            }
        }
        // tc reads a bare "mb" as bytes, so that needs its "/s".
        let suffixes: &[&str] = if per_second.is_some() { &["bit", "bits", "b"] } else { &["bit", "bits", ""] };
        let prefix = suffixes.iter().find_map(|suffix| per_second.unwrap_or(unit).strip_suffix(suffix));
        quantity
            .times(prefix.and_then(scale), "a rate", "write it like \"100mbit\", \"2.5G\" or \"100 Mb/s\"")
            .map(Self)
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units =
            [(1_000_000_000_000, "tbit"), (1_000_000_000, "gbit"), (1_000_000, "mbit"), (1_000, "kbit"), (1, "bit")];
        write_scaled(f, self.0.into(), &units)
    }
}

impl Share {
    /// All of a link's bandwidth, in millionths.
    pub const WHOLE: u32 = 1_000_000;

    /// The rate that it comes to on a link of this bandwidth.
    pub fn of(self, bandwidth: Rate) -> Rate {
        match self {
            Self::Rate(rate) => rate,
            Self::Millionths(part) => {
                let bits = u128::from(bandwidth.0) * u128::from(part) / u128::from(Self::WHOLE);
                Rate(bits.try_into().unwrap_or(u64::MAX))
            }
        }
    }

    /// The same, unless it is a percentage of a bandwidth that is not known.
    pub fn within(self, bandwidth: Option<Rate>) -> Option<Rate> {
        match self {
            Self::Rate(rate) => Some(rate),
            Self::Millionths(0) => Some(Rate(0)),
            Self::Millionths(_) => bandwidth.map(|bandwidth| self.of(bandwidth)),
        }
    }
}

impl From<Rate> for Share {
    fn from(rate: Rate) -> Self {
        Self::Rate(rate)
    }
}

impl FromStr for Share {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        const FIX: &str = "write a part of the link's bandwidth like \"10%\" or \"2.5%\", up to 100%";
        let quantity = Quantity::split(text);
        if !quantity.unit.ends_with('%') {
            return text.parse().map(Self::Rate);
        }
        let scale = (quantity.unit == "%").then_some(u64::from(Self::WHOLE) / 100);
        let part = u32::try_from(quantity.times(scale, "a percentage", FIX)?).ok().filter(|part| *part <= Self::WHOLE);
        part.map(Self::Millionths).ok_or_else(|| BadValue::new(text, "is more than the link has", FIX))
    }
}

impl fmt::Display for Share {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rate(rate) => rate.fmt(f),
            Self::Millionths(part) => f.pad(&format!("{}%", f64::from(*part) / f64::from(Self::WHOLE / 100))),
        }
    }
}

impl FromStr for Size {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        let quantity = Quantity::split(text);
        // In a size, unlike in a rate, tc counts in powers of 1024.
        let scale = match quantity.unit.as_str() {
            "" | "b" | "byte" | "bytes" => Some(1),
            "k" | "kb" | "kib" => Some(1 << 10),
            "m" | "mb" | "mib" => Some(1 << 20),
            "g" | "gb" | "gib" => Some(1 << 30),
            "kbit" => Some(1 << 7),
            "mbit" => Some(1 << 17),
            "gbit" => Some(1 << 27),
            _ => None,
        };
        quantity.times(scale, "a size", "write it like \"1500b\", \"16kb\" or \"1mb\"").map(Self)
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_scaled(f, self.0.into(), &[(1 << 30, "gb"), (1 << 20, "mb"), (1 << 10, "kb"), (1, "b")])
    }
}

impl FromStr for Time {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        const FIX: &str = "write it like \"500us\", \"10ms\" or \"60s\"";
        let quantity = Quantity::split(text);
        let scale = match quantity.unit.as_str() {
            "" if quantity.number.contains(|c| matches!(c, '1'..='9')) => {
                return Err(BadValue::new(text, "has no unit", FIX));
            }
            "" | "ns" | "nsec" | "nsecs" => Some(1),
            "us" | "\u{b5}s" | "\u{3bc}s" | "usec" | "usecs" => Some(1_000),
            "ms" | "msec" | "msecs" => Some(1_000_000),
            "s" | "sec" | "secs" => Some(1_000_000_000),
            "m" | "min" => Some(60_000_000_000),
            "h" => Some(3_600_000_000_000),
            _ => None,
        };
        quantity.times(scale, "a duration", FIX).map(|nanos| Self(Duration::from_nanos(nanos)))
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_scaled(f, self.0.as_nanos(), &[(1_000_000_000, "s"), (1_000_000, "ms"), (1_000, "us"), (1, "ns")])
    }
}
