//! Outer headers that are longer than the room before a frame.

use vtn_tests::require_root;

use super::*;

const SEGMENTS: [&str; 12] = [
    "2001:db8:2::10",
    "2001:db8:2::20",
    "2001:db8:2::30",
    "2001:db8:2::40",
    "2001:db8:2::50",
    "2001:db8:2::60",
    "2001:db8:2::70",
    "2001:db8:2::80",
    "2001:db8:2::90",
    "2001:db8:2::a0",
    "2001:db8:2::b0",
    "2001:db8:2::c0",
];

fn packet(length: usize, ttl: u8) -> Packet {
    ipv6().ttl(ttl).udp(1, 9, &Vec::from_iter((48..length).map(|index| (index % 251) as u8)))
}

impl Line {
    fn encapsulate(&self, segments: &[&str]) -> Result<()> {
        let policy = format!(
            "[[policy]]\nmatch = {{ dst_port = 9 }}\nvtn = 100\nencap = {{ segments = {segments:?}, option = true }}\n"
        );
        self.router.apply(&(self.config().replace("name = 'in0'", "name = 'in0'\nedge = true") + &policy)).map(drop)
    }

    fn expect_encapsulated(&self, segments: &[&str], length: usize) -> Result<()> {
        let got = self.exchange(&packet(length, 64), &self.b)?;
        let label = u32::from_be_bytes([0, got[15] & 15, got[16], got[17]]);
        let outer = Ip::new("2001:db8:ff::1", segments[0]).ttl(63).flow_label(label).vtn(100);
        let expected = outer.srh(segments, segments.len() as u8 - 1).around(&packet(length, 63));
        assert_eq!(hex(&got), hex(&expected.frame(self.out0.mac, self.b.mac)));
        Ok(())
    }
}

#[test]
fn headers_that_fill_the_headroom_need_no_room_behind_the_frame() -> Result<()> {
    require_root!();
    let (line, segments) = (Line::new()?, &SEGMENTS[..10]);
    line.encapsulate(segments)?;
    // A veth cuts a small frame's buffer to a multiple of 64 bytes.
    (100..164).try_for_each(|length| line.expect_encapsulated(segments, length))
}

#[test]
fn a_packet_that_its_buffer_has_no_room_to_encapsulate_is_too_big() -> Result<()> {
    require_root!();
    let line = Line::new()?;
    [&line.a, &line.in0].iter().try_for_each(|port| port.set("mtu 3500"))?;
    [&line.out0, &line.b].iter().try_for_each(|port| port.set("mtu 9000"))?;
    line.encapsulate(&SEGMENTS)?;

    // A veth gives such a frame a page. How much of that the kernel keeps for itself differs between releases.
    let told = line.exchange(&packet(3_500, 64), &line.a)?;
    let fits = usize::from(u16::from_be_bytes([told[60], told[61]]));
    for length in [3_500, fits + 1] {
        let error = Ip::new("2001:db8:ff::1", A6).icmp(2, 0, fits as u32, &packet(length, 63).bytes[..1_224]);
        assert_eq!(hex(&line.exchange(&packet(length, 64), &line.a)?), hex(&error.frame(line.in0.mac, line.a.mac)));
    }
    line.expect_encapsulated(&SEGMENTS, fits)?;
    assert_eq!((line.router.verdict("too_big")?, line.router.verdict("failed")?), (3, 0));
    assert_says(&line.doctor(false)?, &["headroom", "248", "fewer segments"]);
    Ok(())
}
