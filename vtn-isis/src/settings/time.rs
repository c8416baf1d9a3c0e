//! Times as the file spells them, such as `"200ms"`, for `#[serde(with)]`.

use std::{fmt, time::Duration};

use serde::{Deserializer, Serializer, de};

use crate::ParseError;

const EXPECTED: &str = "a time in quotes with its unit, such as \"50us\", \"200ms\" or \"3s\"";
/// The nanoseconds of each unit, from the largest. A unit's first name is the one that is written.
const UNITS: [(&[&str], u64); 5] = [
    (&["h"], 3_600_000_000_000),
    (&["min", "m"], 60_000_000_000),
    (&["s"], 1_000_000_000),
    (&["ms"], 1_000_000),
    (&["us", "µs", "μs"], 1_000),
];

fn parse(text: &str) -> Option<Duration> {
    let text = text.trim().to_lowercase();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic)?);
    let (_, nanoseconds) = UNITS.into_iter().find(|(names, _)| names.contains(&unit))?;
    let number = number.trim().parse::<f64>().ok().filter(|number| *number >= 0.0)?;
    Some(Duration::from_nanos((number * nanoseconds as f64).round() as u64))
}

/// Writes the time in the largest unit that leaves no fraction.
pub(super) fn serialize<S: Serializer>(time: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
    let time = time.as_nanos();
    let text = match UNITS.into_iter().find(|(_, unit)| time.is_multiple_of((*unit).into())) {
        _ if time == 0 => "0s".into(),
        Some((names, unit)) => format!("{}{}", time / u128::from(unit), names[0]),
        None => format!("{}us", time as f64 / 1e3),
    };
    serializer.serialize_str(&text)
}

pub(super) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    struct Visitor;
    impl de::Visitor<'_> for Visitor {
        type Value = Duration;
        fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
            out.write_str(EXPECTED)
        }
        fn visit_str<E: de::Error>(self, text: &str) -> Result<Duration, E> {
            parse(text).ok_or_else(|| E::custom(ParseError::new(text, EXPECTED)))
        }
    }
    deserializer.deserialize_str(Visitor)
}

/// A time that may be left out.
pub(super) mod optional {
    use std::time::Duration;

    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    #[derive(Serialize, Deserialize)]
    #[serde(transparent)]
    struct Time(#[serde(with = "super")] Duration);

    pub fn serialize<S: Serializer>(time: &Option<Duration>, serializer: S) -> Result<S::Ok, S::Error> {
        time.map(Time).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Duration>, D::Error> {
        Ok(Option::deserialize(deserializer)?.map(|Time(time)| time))
    }
}
