// SPDX-License-Identifier: GPL-2.0

//! A cable that crosses data, and each end's DTR to both ends' DCD.

use crate::sys::context::{Reader, Rtnl, Softirq};
use crate::sys::device::Device;
use crate::sys::driver::Removals;
use crate::sys::hdlc::{Card, PeerRequest, Port, Statistic, Unregistered};
use crate::sys::rcu::RcuBox;
use crate::sys::skb::{Incoming, Refused, Skb};
use kernel::prelude::*;
use kernel::sync::aref::ARef;

/// How far a frame may exceed the MTU: Frame Relay's longest header for a bridged frame.
const MAX_HEADER: usize = 24;

/// The kind of link.
pub(crate) struct NullModem;

type End = Port<NullModem>;

impl Card for NullModem {
    /// The other end.
    type Data = ARef<End>;
    const KIND: &'static core::ffi::CStr = c"vhdlc";
    /// RFC 4619 section 7.2
    const MTU: u32 = 1600;
    const MAX_MTU: u32 = 65535;
    /// What a card leaves before a received frame, so that encapsulating one copies nothing.
    const HEADROOM: u16 = Skb::HEADROOM as u16;

    fn create<'a>(new: Unregistered<'a, Self>, request: &PeerRequest<'a, Self>) -> Result {
        let peer = request.allocate(b"vhdlc%d")?.register()?;
        let end = new.register()?;
        for (from, to) in [(&end, &peer), (&peer, &end)] {
            from.data().replace(Some(RcuBox::new(to.hold())?));
        }
        request.configure(&peer)?;
        end.keep();
        peer.keep();
        Ok(())
    }

    fn delete(end: &End, removals: &mut Removals<'_>) {
        end.remove(removals);
        if let Some(peer) = end.data().cloned() {
            peer.remove(removals);
        }
    }

    fn running_changed(end: &End, rtnl: &Rtnl) {
        if let Some(peer) = end.data().cloned() {
            let connected = end.device().is_running() && peer.device().is_running();
            end.set_carrier(connected, rtnl);
            peer.set_carrier(connected, rtnl);
        }
    }

    /// A link whose `iflink` is another's has its carrier announced at once.
    fn linked<'a>(end: &'a End, reader: &'a Reader) -> Option<&'a Device> {
        let peer = end.data().get(reader)?.device();
        peer.is_beside(end.device()).then_some(peer)
    }

    /// Only this writes to what `end` has sent and to what its peer has received.
    fn transmit(end: &End, frame: Incoming<'_>, softirq: &Softirq) {
        let length = frame.len();
        match carry(end, frame, softirq) {
            Ok(peer) => {
                end.count(Statistic::TxPackets, 1);
                end.count(Statistic::TxBytes, length);
                peer.count(Statistic::RxPackets, 1);
                peer.count(Statistic::RxBytes, length);
            }
            Err(Refused) => end.count(Statistic::TxDropped, 1),
        }
    }
}

/// Returns the end that has received the frame.
fn carry<'a>(end: &'a End, frame: Incoming<'_>, softirq: &'a Softirq) -> Result<&'a End, Refused> {
    let frame = frame.claim().map_err(|_| Refused)?;
    let peer = end.data().get(softirq).ok_or(Refused)?;
    if frame.len() > peer.device().mtu().saturating_add(MAX_HEADER) {
        return Err(Refused);
    }
    peer.receive(frame, softirq).map(|()| &**peer)
}
