//! Reads `[isis]`, and shows its faults at their lines.

use serde::Deserialize;
use toml::{
    Spanned,
    de::{DeTable, DeValue, ValueDeserializer},
};

use super::{
    Config, ConfigError, Origin,
    error::Problem,
    isis_keys::ISIS,
    keys::Kind,
    origin::{Piece, descend},
    reader::{Item, Read},
};
use crate::intent::did_you_mean;

pub(super) fn read(item: Item<'_>) -> Read<vtn_isis::Settings> {
    vtn_isis::Settings::deserialize(ValueDeserializer::from(normal(item, &Kind::Table(ISIS))?)).map_err(|error| {
        let fix = "correct the value; docs/isis.md has an example of each";
        Problem::new(error.span().unwrap_or_else(|| item.value.span()), error.message(), fix)
    })
}

/// Checks a value's shape as for any other table, and spells its keys and choices as serde wants them.
fn normal<'a>(item: Item<'a>, kind: &Kind) -> Read<Spanned<DeValue<'a>>> {
    let same = || item.value.get_ref().clone();
    let value = match *kind {
        Kind::Table(fields) => {
            let (table, mut entries) = (item.table(fields)?, DeTable::new());
            for field in fields {
                let found = if field.required { Some(table.need(field.name)?) } else { table.find(field.name) };
                if let Some(inner) = found {
                    entries.insert(Spanned::new(inner.value.span(), field.name.into()), normal(inner, &field.kind)?);
                }
            }
            DeValue::Table(entries)
        }
        Kind::List(inner) => DeValue::Array(item.items()?.map(|item| normal(item, inner)).collect::<Read<_>>()?),
        Kind::Choice(words) => DeValue::String(item.choice(words)?.into()),
        Kind::Number(low, high) => item.number::<u64>().and_then(|number| {
            if (low..=high).contains(&number) { Ok(same()) } else { Err(item.out_of_range(low, high)) }
        })?,
        Kind::Flag => item.flag().map(|_| same())?,
        Kind::Text => item.text().map(|_| same())?,
        Kind::Either(..) | Kind::Map(_) => same(),
    };
    Ok(Spanned::new(item.value.span(), value))
}

/// Checks the settings against each other, and against the file's links.
pub(super) fn check(config: &Config) -> Result<(), ConfigError> {
    let Some(settings) = &config.settings.isis else { return Ok(()) };
    if let Some(error) = settings.validate().err().into_iter().flatten().next() {
        return Err(locate(&config.origin, &error.key, &error.problem, &error.fix));
    }
    let links = &config.intent.links;
    let mut spoken = settings.links.iter().enumerate().filter(|(_, link)| !link.passive);
    let Some((index, link)) = spoken.find(|(_, link)| !links.contains_key(&*link.name)) else { return Ok(()) };
    let otherwise = "add a [[link]] with that name, or write `passive = true`";
    let fix = did_you_mean(&link.name, links.keys().map(|name| &**name), otherwise);
    Err(locate(&config.origin, &format!("isis.link[{index}].name"), &format!("there is no link {:?}", link.name), &fix))
}

/// The error at a key such as `isis.link[0].metric`.
fn locate(origin: &Origin, key: &str, problem: &str, fix: &str) -> ConfigError {
    let (cause, path) = (format!("{key}: {problem}"), key.replace('[', ".").replace(']', ""));
    let found = Piece(&origin.rest).parse(&origin.text, |document| {
        let document = Spanned::new(0..0, DeValue::Table(document.clone()));
        Err::<(), _>(Problem::new(descend(&document, &path).span(), &cause, fix))
    });
    match found {
        Err(problem) => ConfigError::at(&origin.name, &origin.text, problem),
        Ok(()) => ConfigError::in_file(&origin.name, cause, fix),
    }
}

#[cfg(test)]
mod tests {
    use crate::config::parse;

    const START: &str = "[isis]\nsystem_id = '0000.0000.0001'\n[[link]]\nname = 'out0'\n";

    #[test]
    fn the_manuals_example_is_valid_and_survives_a_rollback() {
        let manual = include_str!("../../../docs/isis.md");
        let example = manual.split("```toml").nth(1).unwrap().split("```").next().unwrap();
        let config = parse("f", example).unwrap();
        assert_eq!(config.settings.isis.as_ref().unwrap().links[1].metric, 20);
        let saved = format!("{}\n{}", config.settings.to_toml(), crate::config::to_toml(&config.intent));
        assert_eq!(parse("f", saved).unwrap().settings, config.settings);
    }

    #[test]
    fn letter_case_does_not_matter() {
        let config = parse("f", format!("{START}[[isis.Flex_Algo]]\nAlgorithm = 128\nmetric = 'Delay'")).unwrap();
        assert_eq!(config.settings.isis.unwrap().flex_algos[0].metric, vtn_isis::settings::MetricType::Delay);
    }

    #[test]
    fn the_schema_has_the_ranges_that_the_speaker_allows() {
        let schema = crate::config::schema();
        for (path, text) in [
            ("srgb.start", "srgb = { start = @, size = 1 }"),
            ("srgb.size", "srgb = { start = 16, size = @ }"),
            ("limits.lsp_size", "limits.lsp_size = @"),
            ("limits.lsps", "limits.lsps = @"),
            ("limits.database_bytes", "limits.database_bytes = @"),
            ("link.metric", "link = [{ name = 'a', metric = @ }]"),
            ("link.te_metric", "link = [{ name = 'a', te_metric = @ }]"),
            ("link.weight", "link = [{ name = 'a', weight = @ }]"),
            ("link.adj_sid", "link = [{ name = 'a', adj_sid = @ }]"),
            ("prefix.metric", "prefix = [{ prefix = '::/0', metric = @ }]"),
            (
                "prefix.sids.index",
                "srgb = { start = 16, size = 1048560 }\nprefix = [{ prefix = '::/0', sids = [{ index = @ }] }]",
            ),
            (
                "sid.csid.block",
                "locator = [{ prefix = '3fff::/20' }]\nsid = [{ address = '3fff::', csid = { block = @, length = 8 } }]",
            ),
            ("vtn.id", "vtn = [{ id = @ }]"),
        ] {
            let shape = path.split('.').fold(&schema["properties"]["isis"], |shape, key| {
                &shape.get("items").unwrap_or(shape)["properties"][key]
            });
            let [least, most] = ["minimum", "maximum"].map(|end| shape[end].as_i64().unwrap());
            let allowed = [least - 1, least, most, most + 1].map(|number| {
                let text = format!("system_id = '0000.0000.0001'\n{}", text.replace('@', &number.to_string()));
                toml::from_str::<vtn_isis::Settings>(&text).is_ok_and(|settings| settings.validate().is_ok())
            });
            assert_eq!(allowed, [false, true, true, false], "{path}");
        }
    }

    #[test]
    fn faults_show_their_line_and_fix() {
        for (text, line, words) in [
            ("[[isis.link]]\nname = 'out0'\nmetrik = 1", 7, "did you mean \"metric\""),
            ("[[isis.link]]\nname = 'out1'", 6, "did you mean \"out0\""),
            ("[[isis.link]]\nmetric = 1", 5, "add `name`"),
            ("[[isis.link]]\nname = 'out0'\ndelay = 'soon'", 7, "200ms"),
            ("[[isis.link]]\nname = 'out0'\nmetric = 99999999", 7, "out of range"),
            ("[[isis.vtn]]\nid = 1\nmt_id = 5000", 7, "0 to 4095"),
            ("[[isis.prefix]]\nprefix = '::/0'\nsids = [\n{ index = 1, vtn = 9 }]", 8, "add an [[isis.vtn]]"),
        ] {
            let error = parse("f", format!("{START}{text}")).unwrap_err();
            assert!(error.line() == Some(line) && format!("{error:#}").contains(words), "{text}: {error:#}");
        }
    }
}
