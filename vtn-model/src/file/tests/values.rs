//! Other ways to write a value mean the same.

use super::{intent, parse, to_toml};

const START: &str = "[[link]]\nname = 'a'\nedge = true\n[[vtn]]\nid = 7\nname = 'voice'\n";

#[test]
fn names_and_short_forms_mean_what_they_stand_for() {
    for (text, short, plain) in [
        ("[[queue]]\nlink = 'a'\nvtns = [@]\nrate = '1M'", "'voice'", "7"),
        ("[[queue]]\nlink = 'a'\nvtns = [0]\nrate = @", "'2.5G'", "'2500mbit'"),
        ("[[locator]]\nprefix = '2001:db8::/32'\nvtn = @", "'voice'", "7"),
        ("[[label]]\nin = 16\nvtn = @", "'voice'", "7"),
        ("[[sid]]\naddress = '::2'\nbehavior = 'End'\nvtn = @", "'voice'", "7"),
        ("[[policy]]\nvtn = @\n[[vtn]]\nid = 8\nname = 'later'", "'later'", "8"),
        ("[isis]\nsystem_id = '0000.0000.0001'\nvtn = [{ id = @ }]", "'voice'", "7"),
        ("[isis]\nsystem_id = '0000.0000.0001'\nprefix = [{ prefix = @ }]", "'10.0.0.0/255.0.0.0'", "'10.0.0.0/8'"),
        ("[isis]\nsystem_id = '0000.0000.0001'\ntimers.spf_initial = @", "0", "'0 sec'"),
        ("[[policy]]\nvtn = 0\nmatch.dscp = @", "'EF'", "46"),
        ("[[policy]]\nvtn = 0\nmatch.dscp = @", "['af41']", "34"),
        ("[[policy]]\nvtn = 0\nmatch.src = @", "'10.0.0.0/255.0.0.0'", "'10.0.0.0/8'"),
        ("[[route]]\nprefix = @\nvia = [{ link = 'a', gateway = '192.0.2.1' }]", "'default'", "'0.0.0.0/0'"),
        ("[[route]]\nprefix = @\nvia = [{ link = 'a', gateway = 'fe80::1' }]", "'default'", "'::/0'"),
    ] {
        let [short, plain] = [short, plain].map(|value| intent(format!("{START}{}", text.replace('@', value))));
        assert_eq!(short, plain, "{text}");
    }
}

#[test]
fn percentages_lists_and_ranges_are_printed_as_such() {
    let text = "[[queue]]\nlink = \"a\"\nvtns = [7]\nrate = \"12.5%\"\nceil = \"100%\"\n\n[[policy]]\n\
                match = { vlan = \"100-110\", dst = [\"::/0\", \"10.0.0.0/8\"], dscp = [46, \"10-14\"] }\nvtn = 7\n";
    assert!(to_toml(&intent(format!("{START}{text}"))).ends_with(text));
}

#[test]
fn what_cannot_be_meant_is_refused() {
    let link = "[[link]]\nname = 'b'\nbandwidth = '1M'\n[[queue]]\nlink = 'b'\n";
    for (text, words) in [
        ("[[policy]]\nvtn = 'vioce'".to_owned(), "did you mean \"voice\""),
        ("[[policy]]\nvtn = '7'\n[[vtn]]\nid = 1\nname = '7'".into(), "`id` without quotes"),
        ("[[policy]]\nvtn = 'voice'\n[[vtn]]\nid = 8\nname = 'voice'".into(), "of VTN 7 and of VTN 8"),
        ("[[policy]]\nvtn = 0\nmatch.dscp = []".into(), "matches nothing"),
        ("[[policy]]\nvtn = 0\nmatch.dscp = 'af44'".into(), "is not a DSCP"),
        ("[[policy]]\nvtn = 0\nmatch.vlan = '110-100'".into(), "write \"100-110\""),
        (format!("[[policy]]\nvtn = 0\nmatch.dst_port = [{}]", "1,".repeat(1_025)), "at most 1024"),
        ("[[route]]\nprefix = 'default'\naction = 'drop'".into(), "write \"0.0.0.0/0\" or \"::/0\""),
        ("[[link]]\nname = 'b'\nbandwidth = '10%'".into(), "is not a rate"),
        ("[[link]]\nname = 'b'\norigin = 'bgp'".into(), "is not an origin"),
        (format!("{link}vtns = [0]\nrate = '0.1%'"), "too slow"),
        (format!("{link}vtns = [0]\nrate = '50%'\nceil = '400k'"), "below the rate"),
        (format!("{link}vtns = [0]\nrate = '60%'\n[[queue]]\nlink = 'b'\nvtns = [7]\nrate = '50%'"), "by 100kbit"),
    ] {
        let error = parse("f", format!("{START}{text}")).unwrap_err();
        assert!(error.line().is_some() && error.all().len() == 1 && format!("{error:#}").contains(words), "{error:#}");
    }
}

#[test]
fn a_network_without_a_length_is_a_warning() {
    let prefixes = ["1.2.3.4", "0.0.0.0", "::", "10.1.0.0", "2001:db8::", "2001:db8::1", "10.2.0.0/32"];
    let text = prefixes.map(|prefix| format!("[[route]]\nprefix = '{prefix}'\naction = 'drop'\n")).concat();
    let warnings = parse("f", text).unwrap().warnings;
    assert_eq!(Vec::from_iter(warnings.iter().filter_map(|warning| warning.line())), [5, 8, 11, 14]);
    assert!(warnings[0].fix().starts_with("write \"0.0.0.0/0\""));
    assert_eq!(parse("f", format!("{START}[[policy]]\nvtn = 0\nmatch.dst = ['::']")).unwrap().warnings.len(), 1);
}
