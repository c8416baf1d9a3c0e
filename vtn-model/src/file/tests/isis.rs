//! Tests of `[isis]`.

use super::{intent, parse, to_toml};

const START: &str = "[isis]\nsystem_id = '0000.0000.0001'\n[[link]]\nname = 'out0'\n";

#[test]
fn the_manuals_example_is_valid_and_survives_a_rollback() {
    let manual = include_str!("../../../../docs/isis.md");
    let example = manual.split("```toml").nth(1).unwrap().split("```").next().unwrap();
    let config = parse("f", example).unwrap();
    assert_eq!(config.intent.settings.isis.as_ref().unwrap().links[1].metric, 20);
    assert_eq!(intent(to_toml(&config.intent)), config.intent);
}

#[test]
fn letter_case_does_not_matter() {
    let config = parse("f", format!("{START}[[isis.Flex_Algo]]\nAlgorithm = 128\nmetric = 'Delay'")).unwrap();
    assert_eq!(config.intent.settings.isis.unwrap().flex_algos[0].metric, vtn_isis::settings::MetricType::Delay);
}

#[test]
fn the_schema_has_the_ranges_that_the_speaker_allows() {
    let schema = crate::schema::json();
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
        let shape = path
            .split('.')
            .fold(&schema["properties"]["isis"], |shape, key| &shape.get("items").unwrap_or(shape)["properties"][key]);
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
        ("[[isis.link]]\nname = 'out0'\ndelay = 'soon'", 7, "is not a duration"),
        ("[[isis.link]]\nname = 'out0'\nmetric = 99999999", 7, "out of range"),
        ("[[isis.vtn]]\nid = 1\nmt_id = 5000", 7, "0 to 4095"),
        ("[[isis.prefix]]\nprefix = '::/0'\nsids = [\n{ index = 1, vtn = 9 }]", 8, "add an [[isis.vtn]]"),
    ] {
        let error = parse("f", format!("{START}{text}")).unwrap_err();
        assert!(error.line() == Some(line) && format!("{error:#}").contains(words), "{text}: {error:#}");
    }
}

#[test]
fn every_key_is_printed_and_read_back() {
    let isis: toml::Table = toml::from_str(include_str!("../../../../vtn-isis/tests/isis/every_key.toml")).unwrap();
    let mut written = crate::Intent::default();
    written.settings.isis = Some(isis.try_into().unwrap());
    let text = to_toml(&written);
    assert_eq!(crate::file::document::read("f", text.clone(), false).unwrap().intent, written, "{text}");
}

#[test]
fn a_change_shows_what_differs_and_no_secret() {
    let with = |metric, secret| {
        let keys = format!(
            "[[isis.link]]\nname = 'out0'\nmetric = {metric}\n[[isis.key]]\nalgorithm = 'hmac-md5'\nsecret = '{secret}'"
        );
        intent(format!("{START}{keys}")).get(&crate::Key::Isis).unwrap()
    };
    let link = |metric| format!("isis: link = [{{ name = \"out0\", metric = {metric} }}]");
    assert_eq!(with(1, "S3CRET").contrast(&with(2, "S3CRET")), [link(1), link(2)]);
    let key = |secret| format!("isis: key = [{{ algorithm = \"hmac-md5\", secret = \"{secret}\" }}]");
    assert_eq!(with(1, "S3CRET").contrast(&with(1, "S3CRET2")), [key("(hidden)"), key("(hidden, new)")]);
    assert!(!format!("{0} {0:?}", with(1, "S3CRET")).contains("S3CRET"));
}
