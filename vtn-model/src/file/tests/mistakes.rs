//! All of a file's mistakes are shown, none that only follows from another, and no secret.

use super::{ConfigError, MAX_MISTAKES, parse};

fn lines(text: &str) -> Vec<usize> {
    parse("f", text).unwrap_err().all().into_iter().filter_map(ConfigError::line).collect()
}

#[test]
fn every_mistake_is_shown_at_its_line() {
    let text = r#"[[link]]
        name = "a"
        bandwith = "1G" # wrong
        overhead = "x" # wrong
        vlans = [1,
            5000, # wrong
            6000] # wrong
        [[route]]
        prefix = 10.0.0.0/8 # wrong
        [[route]]
        prefix = "10.0.0.1/8" # wrong
        via = [
            { link = "b", gateway = "::2" }, # wrong
            { link = "a", gateway = "::2", weight = 0 }, # wrong
        ]
        [[vtn]]
        id = 1
        selector = 2000000 # wrong
        [[queue]]
        link = "a"
        vtns = [2] # wrong
        rate = "1M"
        delay = "2s" # wrong
        [metrics]
        listen = "nowhere" # wrong"#;
    let marked = text.lines().zip(1..).filter(|(line, _)| line.ends_with("# wrong")).map(|(_, number)| number);
    assert_eq!(lines(text), Vec::from_iter(marked));
    let error = parse("f", text).unwrap_err();
    assert_eq!((error.render(false).matches("help: ").count(), format!("{error:#}").matches("f:").count()), (12, 12));
}

#[test]
fn what_only_follows_from_a_mistake_is_not_shown() {
    let users = "[[policy]]\nvtn = 1\nmatch = { link = 'a' }\n[[route]]\nprefix = '::/0'\nvia = [{ link = 'a', mac = '2:0:0:0:0:1' }]";
    for (broken, line) in [
        ("[[link]]\nname = a\nedge = true", 4),
        ("[[link]]\nnmae = 'a'\nedge = true", 4),
        ("[[links]]\nname = 'a'\nedge = true", 3),
        ("[[link]]\nname = 'a'\nedge = 'yes'", 5),
    ] {
        assert_eq!(lines(&format!("[[vtn]]\nid = 1\n{broken}\n{users}")), [line], "{broken}");
    }
    assert_eq!(lines("[[link]]\nname = 'a'\n[[route]]\nprefix = '::/0'\nvia = [{ link = 'a', gateway = 'x' }]"), [5]);
}

#[test]
fn one_mistake_is_shown_once() {
    let queue = |vtn: &str| format!("[[queue]]\nlink = 'a'\nvtns = [{vtn}]\nrate = '1M'\n");
    let route = "[[route]]\nprefix = '::/0'\naction = 'drop'\n";
    let link = |bandwidth| format!("[[link]]\nname = 'a'\nbandwidth = '{bandwidth}'\n");
    let three = ["[[vtn]]\nid = 1\n[[vtn]]\nid = 2\n", &queue("0"), &queue("1"), &queue("2")].concat();
    for text in [
        format!("{}[[vtn]]\nid = 1\nname = 'red'\ntopology = x\n{}", link("1G"), queue("'red'")),
        format!("{route}{route}topolgy = 'a'"),
        format!("{}{}{}", link("1G"), queue("0"), queue("'rde'")),
        format!("{}[[route]]\nprefix = 'default'\nvia = [{{ link = 'a', gateway = '10.0.0.300' }}]", link("1G")),
        link("100") + &three,
        link("1M") + &three,
    ] {
        assert_eq!(lines(&text).len(), 1, "{:#}", parse("f", &text).unwrap_err());
    }
}

#[test]
fn no_mistake_hides_another() {
    assert_eq!(
        lines("[node]\nicmp_rate = abc\nqueue_budget = xyz\n[metrics]\nlisten = 'x'\n[api]\ngrop = 1"),
        [2, 3, 5, 7]
    );
    assert_eq!(lines("[[link]]\nname = 'a'\noverhead = 99999\ncpu = 'x'"), [3, 4]);
    assert_eq!(lines("[[link]]\nname = 3\nbandwidth = 'x'"), [2, 3]);
}

#[test]
fn what_is_no_secret_is_shown() {
    for (text, shown) in [
        ("[[vtn]]\nid = 1\nname = 'top-secret'\ntopolgy = 'x'", "topolgy = 'x'"),
        ("[[link]]\nname = 'secret0'\ncpu = 'x' # hmac", "cpu = 'x'"),
        ("[isis]\nsystem_id = '0000.0000.0001'\n[[isis.key]]\nsecret = 'a'", "[[isis.key]]"),
        ("[isis]\nsystem_id = '0000.0000.0001'\n[[isis.link]]\nname = 'a'\nmetric = 'x'", "metric = 'x'"),
        ("[isis]\nsystem_id = '0000.0000.0001'\nhostnme = 'x'", "\"hostnme\" is unknown"),
        ("[[isis.key]]\nscope = \"all", "expected `\"`"),
    ] {
        let report = parse("f", text).unwrap_err().render(false);
        assert!(report.contains(shown), "{report}");
    }
}

#[test]
fn mistakes_end_at_a_limit() {
    for wrong in ["[[vtn]]\nid = 'x@'\n", "[[locator]]\nprefix = '@::/16'\nvtn = 9\n", "[[vtn]]\nid = @ x\n"] {
        let text: String = (1..1_000).map(|number| wrong.replace('@', &number.to_string())).collect();
        let error = parse("f", text).unwrap_err();
        assert_eq!(error.all().len(), MAX_MISTAKES);
        assert!(error.render(false).ends_with("so there may be more.\n"));
    }
}

#[test]
fn no_mistake_shows_a_secret() {
    let table = "[[isis.key]]\nalgorithm = 'hmac-md5'\n";
    for (wrong, line) in [
        (format!("{table}secret=S3CRET"), 5),
        (format!("{table}secret = 'S3CRET"), 5),
        (format!("{table}secret = \"a\"S3CRET\""), 5),
        (format!("{table}secret = \"S3CRET\\q\""), 5),
        (format!("{table}secret S3CRET"), 5),
        (format!("{table}SECRET: S3CRET"), 5),
        (format!("{table}secert = 'S3CRET'"), 5),
        (format!("{table}secret = 530337"), 5),
        (format!("{table}secret = ['S3CRET']"), 5),
        (format!("{table}secret = 'a'\nsecret = 'S3CRET'"), 6),
        (format!("{table}secret = 'a'\nS3CRET=="), 6),
        (format!("{table}S3CRET = 1"), 5),
        (format!("{table}secret = \"\"\"\n[S3CRET\\q\n\"\"\""), 6),
        (format!("{table}secret = 'a'\nscope = 'S3CRET'"), 6),
        ("[[isis.key]]\nalgorithm = 'S3CRET'\nsecret = 'hmac-md5'".into(), 4),
        ("key = 'S3CRET'".into(), 3),
        ("key = ['S3CRET']".into(), 3),
        ("key = [{ algorithm = 'md6', secret = 'S3CRET' }]".into(), 3),
        ("key = [\n{ algorithm = 'hmac-md5', id = -1, sec = 'S3CRET' }]".into(), 4),
        ("password = 'S3CRET'".into(), 3),
        ("md5 = 'S3CRET'".into(), 3),
        ("auth S3CRET".into(), 3),
        ("link = [{ name = 'a', key = 'S3CRET' }]".into(), 3),
        ("[[isis.link]]\nname = 'a'\nauth_key = 'S3CRET'".into(), 5),
        (format!("{table}link = 'a'\nsecert = 'S3CRET'"), 5),
        ("[[link]]\nname = 'a'\nsecret = 'S3CRET'".into(), 5),
        ("[[isis.keys]]\nvalue = S3CRET".into(), 4),
    ] {
        let error = parse("f", format!("[isis]\nsystem_id = '0000.0000.0001'\n{wrong}\n")).unwrap_err();
        let shown = format!("{error:#}\n{error:?}\n{}", error.render(false));
        assert!(!shown.to_uppercase().contains("S3CRET") && !shown.contains("530337"), "{wrong}\n{shown}");
        assert_eq!(error.line(), Some(line), "{wrong}\n{shown}");
    }
    let inline = parse("f", "isis = { system_id = '0000.0000.0001', key = 'S3CRET' }").unwrap_err().render(false);
    assert!(!inline.contains("S3CRET"), "{inline}");
    let latin1 = parse("f", b"[[isis.key]]\nsecret = 'S3CRET\xe9'").unwrap_err().render(false);
    assert!(!latin1.contains("S3CRET") && latin1.contains("secret = (hidden)"), "{latin1}");
    let after = parse("f", "[isis]\nkey = []\nsystem_id = 'shown'").unwrap_err().render(false);
    assert!(after.contains("system_id = 'shown'"), "{after}");
}
