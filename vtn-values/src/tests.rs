//! Tests of values as people write them.

use std::time::Duration;

use proptest::prelude::*;

use super::*;

#[test]
fn rates_read_as_tc_reads_them() {
    for (text, bits) in [
        ("100mbit", 100_000_000),
        ("1.5Gbit", 1_500_000_000),
        ("1.1gbit", 1_100_000_000),
        (" 100\u{a0}Mbit/s ", 100_000_000),
        ("2KIBIT", 2_048),
        ("9600", 9_600),
        ("0", 0),
        ("100M", 100_000_000),
        ("100m", 100_000_000),
        ("2.5G", 2_500_000_000),
        ("100 Mb/s", 100_000_000),
        ("1 MBIT/S", 1_000_000),
    ] {
        assert_eq!(text.parse(), Ok(Rate(bits)), "{text}");
    }
    for text in [
        "",
        "mbit",
        "-1mbit",
        "1,5gbit",
        "1.2.3mbit",
        "100mb",
        "100MB",
        "100MB/s",
        "100 MB/S",
        "100mbps",
        "10%",
        "100M/s",
        "5/s",
        "99999999tbit",
        "0.1bit",
    ] {
        assert!(text.parse::<Rate>().is_err(), "{text}");
    }
    let refusal = "100Mbps".parse::<Rate>().unwrap_err();
    assert!(refusal.cause.contains("bytes a second to tc") && refusal.fix.contains("\"100mbit\""), "{refusal}");
    assert_eq!([1_500_000_000, 1_000_001, 0].map(|bits| Rate(bits).to_string()), ["1.5gbit", "1000.001kbit", "0"]);
}

#[test]
fn sizes_times_and_macs() {
    assert_eq!(["16kb", "16K", "128kbit", "16384"].map(|text| text.parse::<Size>().unwrap().0), [16_384; 4]);
    assert_eq!("1.5 MS".parse(), Ok(Time(Duration::from_micros(1_500))));
    assert_eq!("0".parse(), Ok(Time(Duration::ZERO)));
    assert!("10".parse::<Time>().unwrap_err().cause.contains("no unit"));
    let mac = Mac([2, 0, 0x5e, 0, 0x53, 1]);
    for text in ["02:00:5e:00:53:01", "02-00-5E-00-53-01", "0200.5e00.5301", "2:0:5e:0:53:1"] {
        assert_eq!(text.parse(), Ok(mac));
    }
    assert!("02:00:5e:00:53:+1".parse::<Mac>().is_err());
    assert_eq!(serde_json::to_string(&mac).unwrap(), "\"02:00:5e:00:53:01\"");
    assert_eq!(serde_json::from_str::<Mac>("\"02:00:5e:00:53:01\"").unwrap(), mac);
    assert_eq!(postcard::to_stdvec(&mac).unwrap(), mac.0);
}

#[test]
fn a_share_is_a_rate_or_a_percentage() {
    let link = Rate(1_000_000_000);
    for (text, bits) in [("10%", 100_000_000), (" 2.5 %", 25_000_000), ("0.0001%", 1_000), ("1M", 1_000_000)] {
        let share: Share = text.parse().unwrap();
        assert_eq!((share.of(link), share.to_string().parse()), (Rate(bits), Ok(share)), "{text}");
    }
    for text in ["100.1%", "-1%", "%", "1m%", "0.00001%"] {
        assert!(text.parse::<Share>().is_err(), "{text}");
    }
    assert_eq!(Share::Millionths(1).within(None), None);
}

#[test]
fn prefixes_take_netmasks_and_the_family_of_their_gateways() {
    for text in ["10.0.0.0/255.255.0.0", "10.0.0.0 255.255.0.0", " 10.0.0.0/16 "] {
        assert_eq!(text.parse::<Prefix>().unwrap().to_string(), "10.0.0.0/16");
    }
    for text in ["10.0.0.0/255.0.255.0", "10.0.0.0/0.0.255.255", "::/255.0.0.0", "010.0.0.0/8", "10.0.0.0 8", "default"]
    {
        assert!(text.parse::<Prefix>().is_err(), "{text}");
    }
    let by = |gateways: &[&str]| Destination::Default.prefix(gateways.iter().map(|it| it.parse().unwrap()));
    assert_eq!("Default".parse(), Ok(Destination::Default));
    assert_eq!(by(&["192.0.2.1"]).unwrap().to_string(), "0.0.0.0/0");
    assert_eq!(by(&["fe80::1", "::2"]).unwrap().to_string(), "::/0");
    assert!(by(&[]).is_err() && by(&["::2", "192.0.2.1"]).is_err());
}

#[test]
fn code_points_have_names_and_ranges() {
    let dscps = ["ef", "AF41", "cs6", "be", "le", "va", "af13", "7"].map(|text| text.parse::<Dscp>().unwrap().0);
    assert_eq!(dscps, [46, 34, 48, 0, 1, 44, 14, 7]);
    assert!(["af44", "cs8", "64", ""].iter().all(|text| text.parse::<Dscp>().is_err()));
    assert_eq!("af11 - af13".parse(), Ok(Span { first: Dscp(10), last: Dscp(14) }));
    assert_eq!("ipv6-icmp".parse(), Ok(Span::from(Protocol(58))));
}

proptest! {
    #[test]
    fn what_is_written_reads_back(digits: u64, shift in 0..64u32, zeros in 0..13u32, octets: [u8; 6]) {
        let value = (digits >> shift).saturating_mul(10u64.pow(zeros));
        prop_assert_eq!(Rate(value).to_string().parse(), Ok(Rate(value)));
        prop_assert_eq!(Size(value).to_string().parse(), Ok(Size(value)));
        let time = Time(Duration::from_nanos(value));
        prop_assert_eq!(time.to_string().parse(), Ok(time));
        prop_assert_eq!(Mac(octets).to_string().parse(), Ok(Mac(octets)));
    }
}
