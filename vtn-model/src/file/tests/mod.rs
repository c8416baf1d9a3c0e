//! Tests of reading and writing files.

mod declarations;
mod isis;
mod mistakes;
mod refusals;
mod values;

use std::{path::Path, sync::Arc, time::Duration};

use proptest::prelude::*;

use super::*;
use crate::{
    Intent, Invalid, KernelTable, Key, Label, QueueKey, Rate, Size, Time, VtnId,
    intent::tests::{everything, valid_intent},
};

const EVERYTHING: &str = include_str!("everything.toml");

fn intent(text: impl AsRef<[u8]>) -> Intent {
    parse("test.toml", text).unwrap_or_else(|error| panic!("{}", error.render(false))).intent
}

fn to_toml(intent: &Intent) -> String {
    let mut text = Vec::new();
    Printer::new(&mut text, Secrets::Shown).intent(intent).unwrap();
    String::from_utf8(text).unwrap()
}

fn repository(path: &str) -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

#[test]
fn every_key_is_read_and_written_back() {
    let intent = everything();
    assert_eq!(to_toml(&intent), EVERYTHING);
    let queue = &intent.queues[&QueueKey { link: "out0".into(), vtn: VtnId(100) }];
    assert_eq!((queue.rate, queue.ceil), (Rate(100_000_000).into(), Some(Rate(300_000_000).into())));
    assert_eq!((queue.delay, queue.burst), (Some(Time(Duration::from_micros(2_500))), Some(Size(16_384))));
    assert_eq!(queue.member_devices(), ["out0v1".into()]);
    let [one, other] = ["10.0.0.0/8", "2001:db8:3::/48"].map(|net| &intent.routes["low-delay"][&net.parse().unwrap()]);
    assert!(Arc::ptr_eq(one, other));
}

#[test]
fn json_has_the_keys_of_the_file() {
    let json = serde_json::to_value(Json::of_intent(&everything())).unwrap();
    let route = serde_json::json!({ "topology": "default", "prefix": "0.0.0.0/0", "action": "drop" });
    assert_eq!(json["route"][0], route);
    assert_eq!(intent(toml::to_string(&json).unwrap()), everything());
}

#[test]
fn the_examples_are_valid() {
    for name in ["examples/router.toml", "examples/mpls.toml"] {
        let config = load(repository(name)).unwrap();
        assert!(config.warnings.is_empty() && !config.intent.queues.is_empty(), "{name}");
    }
}

#[test]
fn files_work_as_people_save_them() {
    let crlf = EVERYTHING.replace('\n', "\r\n");
    let marked = format!("\u{feff}{crlf}");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let shouted = ["drop", "mbit", "End.X", "psp", "ms\"", "kb", "[[link]]", "prefix", "db8"]
        .iter()
        .fold(EVERYTHING.to_owned(), |text, word| text.replace(word, &word.to_uppercase()));
    for bytes in [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&crlf, u16::to_le_bytes),
        marked.into(),
        EVERYTHING.replace('\n', "\r").into(),
        shouted.into(),
        EVERYTHING.replace("protocol = 17", "protocol = \"UDP\"").trim_end().into(),
    ] {
        assert_eq!(intent(bytes), everything());
    }
    let error = parse("f", b"\n# caf\xe9\n").unwrap_err();
    assert_eq!(format!("{error:#}"), "f:2: byte 0xe9 is not UTF-8; save the file as UTF-8");
    assert_eq!(intent(""), Intent::default());
}

#[test]
fn other_spellings_of_toml_mean_the_same() {
    let plain = r#"
        [node]
        icmp_rate = 1
        [[link]]
        name = "a"
        edge = true
        [[vtn]]
        id = 16
        name = "x\n[[link]]"
        [[label]]
        in = 100
        via = [{ link = "a", gateway = "::2" }]
        [[policy]]
        rank = 10
        match = { dst = "::2/128" }
        vtn = 16
        [[policy]]
        rank = 20
        vtn = 0
    "#;
    let ornate = r#"
node.icmp_rate = 1
link = [
{ name = 'a', edge = true },
]
[[ "label" ]] # [[route]]
in = 1_00
out = [3]
  [[label.via]]
  link = "a"
  gateway = "::2"
[[policy]]
vtn = 16
[policy.match]
dst = "::2"
[[vtn]]
id = 0x10
name = """x
[[link]]"""
[[policy]]
vtn = 0"#;
    assert_eq!(intent(ornate), intent(plain));
}

#[test]
fn routes_that_look_alike_are_told_apart() {
    let alike = |prefix: &str| format!("[[route]]\nprefix = '{prefix}'\naction = 'drop'\n");
    assert_eq!(intent(["::1", "::2", "10.0.0.0/8"].map(alike).concat()).route_count(), 3);
    for third in ["::1", "::3/129", "::3/64", "::3\n"] {
        assert_eq!(parse("f", ["::1", "::2", third].map(alike).concat()).unwrap_err().line(), Some(8), "{third}");
    }
    let decoy = |inner: &str| {
        format!("[[route]]\ntopology = \"\"\"\nprefix '{inner}'\"\"\"\nprefix = '::/0'\naction = 'drop'\n")
    };
    let routes = intent(["::1", "::2"].map(decoy).concat()).routes;
    assert_eq!(Vec::from_iter(routes.keys().map(|name| &**name)), ["prefix '::1'", "prefix '::2'"]);
}

#[test]
fn a_later_fault_is_shown_at_its_line() {
    let config = parse("r.toml", EVERYTHING).unwrap();
    let report =
        config.diagnose(&Invalid::new(Key::Link("out0".into()), "cpu", "there is no CPU 1", "use 0")).render(false);
    for part in ["r.toml:19: link out0: there is no CPU 1", "19 │ cpu = 1", "help: use 0"] {
        assert!(report.contains(part), "{report}");
    }
    let elsewhere = Invalid::new(Key::Label(Label::new(99).unwrap()), "in", "cause", "fix");
    assert_eq!(config.diagnose(&elsewhere).to_string(), "r.toml: label 99: cause");
}

#[test]
fn an_unused_topology_is_a_warning() {
    let text =
        "[[vtn]]\nid = 1\ntopology = 'low-delay'\n[[route]]\ntopology = 'lowdelay'\nprefix = '::/0'\naction = 'drop'";
    let warnings = parse("f", text).unwrap().warnings;
    assert_eq!(warnings.iter().map(ConfigError::line).collect::<Vec<_>>(), [Some(5)]);
    assert!(warnings[0].fix().starts_with("did you mean \"low-delay\"?"));
}

#[test]
fn sizes_are_limited() {
    let file = tempfile::NamedTempFile::new().unwrap();
    assert_eq!(load(file.path()).unwrap_err().problem(), "it is empty");
    file.as_file().set_len(MAX_FILE_SIZE + 1).unwrap();
    assert!(load(file.path()).unwrap_err().problem().contains("512 MiB"));
    let error = parse("f", format!("[[vtn]]\nname = '{}'", "x".repeat(5 << 20))).unwrap_err();
    assert!(error.problem().contains("4 MiB"), "{error}");
    assert!(load("/nonexistent/vtn.toml").unwrap_err().to_string().starts_with("/nonexistent/vtn.toml: cannot read"));
}

proptest! {
    #[test]
    fn what_is_written_reads_back(written in valid_intent()) {
        prop_assert_eq!(intent(to_toml(&written)), written);
    }

    #[test]
    fn a_damaged_file_is_read_or_refused_at_a_line(
        at in 0..EVERYTHING.len(),
        cut in 0..12usize,
        noise in "[\\[\\]{}\"'=.,#\n\r\x1b\tü0-9a]{0,3}",
    ) {
        let mut bytes = EVERYTHING.as_bytes().to_vec();
        bytes.splice(at..EVERYTHING.len().min(at + cut), noise.bytes());
        match parse("f", &bytes) {
            // Cutting the file into tables must not let through what is not TOML.
            Ok(_) => prop_assert!(toml::from_slice::<toml::Table>(&bytes).is_ok()),
            Err(error) => {
                let report = error.render(false);
                prop_assert!(error.line().is_some() && report.contains("help: "), "{}", report);
                prop_assert!(!report.contains(|c: char| c.is_control() && c != '\n'));
            }
        }
    }
}

#[test]
fn the_daemons_settings_are_read_written_and_checked() {
    let file = "[API]\ngroup = 7\n[[mirror]]\ntable = 'Main'\n[metrics]\nlisten = '[::1]:9464'\n[[mirror]]\ntable = 9\ntopology = 'b'";
    let read = intent(file);
    assert_eq!(read.settings.api.clone().unwrap().group.unwrap().0, "7");
    assert_eq!(read.settings.metrics.clone().unwrap().listen, "[::1]:9464".parse().unwrap());
    let mirrors = [("default".into(), KernelTable(254).into()), ("b".into(), KernelTable(9).into())];
    assert_eq!(read.settings.mirrors, mirrors.into());
    assert_eq!(intent(to_toml(&read)), read);

    for (old, new, line, words) in [
        ("'[::1]:9464'", "'localhost'", 6, "an address and a port"),
        ("table = 9", "table = 255", 8, "no routes to forward by"),
        ("'Main'", "'mian'", 4, "did you mean \"main\""),
        ("'b'", "'default'", 9, "mirrors a table already"),
        ("group", "groop", 2, "did you mean \"group\""),
    ] {
        let error = parse("f", file.replace(old, new)).unwrap_err();
        assert!(error.line() == Some(line) && format!("{error:#}").contains(words), "{error:#}");
    }
}
