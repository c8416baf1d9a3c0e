//! The errors of ICMPv6 (RFC 4443, RFC 8986 4.1.1): the type in the high byte, and the code. An error for IPv4 is
//! translated from them.

pub const NO_ROUTE: u16 = 0x0100;
pub const ADDRESS_UNREACHABLE: u16 = 0x0103;
pub const PACKET_TOO_BIG: u16 = 0x0200;
pub const TIME_EXCEEDED: u16 = 0x0300;
pub const ERRONEOUS_FIELD: u16 = 0x0400;
pub const BAD_UPPER_LAYER: u16 = 0x0404;
