//! The `[isis]` table.

use vtn_isis::{Settings, codec::CodePoints};

fn parse(rest: &str) -> Result<Settings, toml::de::Error> {
    toml::from_str(&format!("system_id = '0000.0000.0001'\n{rest}"))
}

#[test]
fn the_manuals_example_is_valid() {
    #[derive(serde::Deserialize)]
    struct File {
        isis: Settings,
    }
    let manual = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/isis.md")).unwrap();
    let example = manual.split("```toml\n").nth(1).and_then(|rest| rest.split("```").next()).unwrap();
    toml::from_str::<File>(example).unwrap().isis.validate().unwrap();
}

#[test]
fn wrong_forms_are_explained() {
    for (text, expected) in [
        ("links = []", "unknown field `links`"),
        ("link = [{ name = 'a', metrik = 1 }]", "unknown field `metrik`"),
        ("area = '49.001'", "as in 49.0001"),
        ("timers = { hello = 3 }", "has no unit"),
        ("timers = { hello = '-3s' }", "is not a duration"),
        ("dialect = 'draft-08'", "draft-07, draft-03 or aii"),
    ] {
        let error = parse(text).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn each_mistake_names_its_key_and_fix() {
    let prefix = |sids| {
        format!(
            "vtn = [{{ id = 1, mt_id = 2 }}]\nprefix = [{{ prefix = '10.0.0.1/32', topologies = [0], sids = [{sids}] }}]"
        )
    };
    let sid = |keys| format!("locator = [{{ prefix = 'fc00::/32' }}]\nsid = [{{ {keys} }}]");
    let cases: &[(&str, &str, &str)] = &[
        ("link = [{ name = 'a' }, { name = 'a' }]", "link[1].name", "remove one"),
        ("link = [{ name = 'a', metric = 0 }]", "link[0].metric", "1 to 16777214"),
        ("link = [{ name = 'a', delay = '1h' }]", "link[0].delay", "1µs to"),
        ("link = [{ name = 'a', topologies = [4096] }]", "link[0].topologies", "0 to 4095"),
        ("link = [{ name = 'a', adj_sid = 16000 }]", "link[0].adj_sid", "outside isis.srgb"),
        ("link = [{ name = 'a', aii = [] }]", "link[0].aii", "dialect"),
        ("srgb = { start = 1048000 }", "srgb.size", "1 to 576"),
        ("timers = { hello = '3s' }", "timers.hold", "twice"),
        ("timers = { hold = '1500ms' }", "timers.hold", "whole number"),
        ("timers = { lsp_lifetime = '10min' }", "timers.lsp_refresh", "shorter"),
        ("vtn = [{ id = 0 }]", "vtn[0].id", "1 or more"),
        ("vtn = [{ id = 1, algorithm = 5 }]", "vtn[0].algorithm", "128 to 255"),
        ("vtn = [{ id = 1, adj_sids = { a = 99 } }]", "vtn[0].adj_sids", "[[isis.link]]"),
        ("vtn = [{ id = 1, locator = 'fc00::1/32' }]", "vtn[0].locator", "write fc00::/32"),
        ("flex_algo = [{ algorithm = 1 }]", "flex_algo[0].algorithm", "128 to 255"),
        ("key = [{ algorithm = 'hmac-md5', secret = '' }]", "key[0].secret", "shared key"),
        ("code_points = { vtn_te = 31 }", "code_points.vtn_te", "free value"),
        ("code_points = { vtn_te = 200 }", "code_points.vtn_te", "free value"),
        (&prefix("{ index = 8000 }"), "prefix[0].sids[0].index", "0 to 7999"),
        (&prefix("{ index = 1 }, { index = 1, algorithm = 1 }"), "prefix[0].sids[1].index", "remove one"),
        (&prefix("{ index = 1, vtn = 2 }"), "prefix[0].sids[0].vtn", "[[isis.vtn]]"),
        (&prefix("{ index = 1, vtn = 1 }"), "prefix[0].sids[0]", "add the MT-ID"),
        (&sid("address = 'fd00::1'"), "sid[0].address", "[[isis.locator]]"),
        (&sid("address = 'fc00::1', behavior = 'End.X'"), "sid[0].link", "End.X"),
    ];
    for (text, key, fix) in cases {
        let errors = parse(text).unwrap().validate().unwrap_err();
        assert!(
            errors.len() == 1 && errors[0].key == format!("isis.{key}") && errors[0].fix.contains(fix),
            "{text}: {errors:?}"
        );
    }
}

#[test]
fn code_points_are_set_by_name() {
    let mut points = CodePoints::default();
    points.set("vtn-definition=40").unwrap();
    assert_eq!(points.vtn_definition, 40);
    assert!(points.set("vtnd=40").unwrap_err().fix.contains("vtn_definition"));
    assert!(points.set("vtn_te=256").unwrap_err().fix.contains("0 to 255"));
}
