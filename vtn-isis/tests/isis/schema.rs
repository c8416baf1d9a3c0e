//! The `[isis]` table as serde writes it and as its JSON Schema describes it.

use std::time::Duration;

use proptest::prelude::*;
use serde_json::{Value, json};
use vtn_isis::{Settings, codec::Key};

use crate::router;

const EVERY_KEY: &str = include_str!("every_key.toml");

fn schema() -> Value {
    schemars::schema_for!(Settings).to_value()
}

fn assert_round_trips(settings: &Settings) {
    assert_eq!(&serde_json::from_str::<Settings>(&serde_json::to_string(settings).unwrap()).unwrap(), settings);
    assert_eq!(&toml::from_str::<Settings>(&toml::to_string(settings).unwrap()).unwrap(), settings);
}

/// Calls `each` with the name, the schema and the value of every key within `value`, and whether it is required.
fn walk(root: &Value, shape: &Value, value: &Value, each: &mut impl FnMut(&str, &Value, &Value, bool)) {
    let shape = shape["$ref"].as_str().map_or(shape, |path| root.pointer(&path[1..]).unwrap());
    if let Some(items) = value.as_array() {
        items.iter().for_each(|item| walk(root, &shape["items"], item, each));
    }
    for (name, key) in shape["properties"].as_object().into_iter().flatten() {
        let required = shape["required"].as_array().is_some_and(|names| names.contains(&json!(name)));
        each(name, key, &value[name], required);
        walk(root, key, &value[name], each);
    }
}

#[test]
fn every_key_survives_json_and_toml_in_the_files_spelling() {
    let settings: Settings = toml::from_str(EVERY_KEY).unwrap();
    assert_round_trips(&settings);
    assert_eq!(serde_json::to_value(&settings).unwrap(), toml::from_str::<Value>(EVERY_KEY).unwrap());
}

#[test]
fn keys_that_are_left_out_stay_so() {
    assert_round_trips(&router(
        1,
        "link = [{ name = 'a' }]\nvtn = [{ id = 1 }]\nprefix = [{ prefix = '::/0', sids = [{ index = 1 }] }]\n\
         locator = [{ prefix = 'fc00::/32' }]\nsid = [{ address = 'fc00::1' }]\nflex_algo = [{ algorithm = 128 }]",
    ));
}

#[test]
fn every_key_has_a_line_a_default_and_a_place_in_the_round_trip() {
    let (schema, mut keys) = (schema(), 0);
    walk(&schema, &schema, &toml::from_str(EVERY_KEY).unwrap(), &mut |name, key, value, required| {
        keys += 1;
        assert!(key["description"].as_str().is_some_and(|line| !line.contains('\n')), "{name}: {key}");
        assert_eq!(key.get("default").is_none(), required, "{name}: {key}");
        assert!(!value.is_null() && *value != key["default"], "set {name} in every_key.toml");
    });
    assert!(keys > 90, "only {keys} keys were reached");
}

#[test]
fn the_schema_has_the_limits_and_lets_a_vtn_be_named() {
    let schema = schema();
    let key = |table: &str, name: &str| &schema["$defs"][table]["properties"][name];
    assert_eq!(key("Timers", "hello")["default"], "200ms");
    assert_eq!(schema["properties"]["dialect"]["default"], "draft-07");
    for (shape, least, most) in [
        (key("LinkSettings", "te_metric"), 1, 0xff_fffe),
        (&key("LinkSettings", "topologies")["items"], 0, 4_095),
        (&key("VtnSettings", "adj_sids")["additionalProperties"], 16, 1_048_575),
        (key("VtnSettings", "id"), 1, u32::MAX),
        (key("PrefixSidSettings", "index"), 0, 1_048_559),
        (key("Csid", "block"), 8, 112),
    ] {
        assert_eq!([&shape["minimum"], &shape["maximum"]], [least, most], "{shape}");
    }
    let aii = &key("LinkSettings", "aii")["items"];
    for id in [key("VtnSettings", "id"), key("PrefixSidSettings", "vtn"), key("SidSettings", "vtn"), aii] {
        assert!(id["type"].as_array().unwrap().starts_with(&[json!("integer"), json!("string")]), "{id}");
    }
}

#[test]
fn no_secret_is_shown() {
    let settings: Settings = toml::from_str(EVERY_KEY).unwrap();
    assert!(!format!("{settings:?}").contains("sesame"));
    for secret in [json!(314_159), json!(0.314_159_1), json!(["314159"])] {
        let error = serde_json::from_value::<Key>(json!({ "algorithm": "hmac-md5", "secret": secret })).unwrap_err();
        assert_eq!(error.to_string(), "the secret is not text; put it in quotes");
    }
}

proptest! {
    #[test]
    fn a_time_survives_to_the_nanosecond(nanoseconds in 0..=65_535_000_000_000_u64) {
        let mut settings = router(1, "");
        settings.timers.lsp_lifetime = Duration::from_nanos(nanoseconds);
        assert_round_trips(&settings);
    }
}
