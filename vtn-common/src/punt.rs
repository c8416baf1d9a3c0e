//! Why the fast path left a packet to the slow path.

named! {
    /// Why the fast path left a packet to the slow path.
    Punt {
        Host "host" "It is for the kernel.",
        Dropped "dropped" "It is dropped for another reason than its queue's rate, and may be owed an ICMP error.",
        Queue "queue" "Its queue's guarantee does not cover it just now, so it borrows, waits or is refused.",
        Device "device" "Its device takes no redirected frames, so it leaves through tc.",
        Options "options" "It has IPv4 options, Hop-by-Hop options other than one 4-byte VTN option, or a VTN option at the edge.",
        HeaderChain "header_chain" "A SID, a policy or the flow hash meets an extension header besides the VTN option and one routing header.",
        LabelStack "label_stack" "Its label stack is deep, or needs more than the fast path does with special labels.",
        DeepLookup "deep_lookup" "A lookup takes more than 12 trie nodes.",
        Recirculation "recirculation" "After a SID, a pop or a policy of this router it meets one of its SIDs.",
        Headroom "headroom" "The headers to add are longer than the room that every driver leaves.",
        Ecn "ecn" "It leaves a tunnel whose ECN field has to be copied inwards.",
        Other "other" "It is forwarded although a header that the flow hash reads is cut short or unsound.",
    }
}

impl Punt {
    /// Room for reasons in the counters.
    pub const SLOTS: usize = 31;

    /// The reason with this number; [`Self::Other`] if there is none.
    #[inline(always)]
    pub const fn from_number(number: u8) -> Self {
        const { assert!(Self::ALL.len() <= Self::SLOTS) };
        match Self::numbered(number) {
            Some(punt) => punt,
            None => Self::Other,
        }
    }
}
