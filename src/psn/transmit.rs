// SPDX-License-Identifier: GPL-2.0

//! Putting the labels on a packet, and sending it into the core.

use super::route::Hop;
use crate::link::{active::Active, counters::Counter, Pass};
use crate::sys::context::Softirq;
use crate::sys::neighbour::Unsent;
use crate::sys::skb::Skb;
use crate::uapi::{PW_OAM_GAL, PW_OAM_ROUTER_ALERT, PW_OAM_TTL_EXPIRY};
use crate::wire::label::{Entry, Label, ETHERTYPE};

impl Active {
    /// The next hop for a flow, and the tunnel labels to use on it.
    #[inline(always)]
    pub(crate) fn tunnel<'a>(
        &'a self,
        hash: u32,
        softirq: &'a Softirq,
    ) -> Option<(&'a Hop, &'a [Label])> {
        let hop = self.path.route(softirq)?.hop(hash, softirq)?;
        Some((hop, self.labels_on(hop)))
    }

    /// Like [`Self::tunnel`], for the next hop that has the least room of those that frames take.
    pub(crate) fn narrowest_tunnel<'a>(
        &'a self,
        softirq: &'a Softirq,
    ) -> Option<(&'a Hop, &'a [Label])> {
        let (own, _) = self.tunnel(self.lane.hash(), softirq)?;
        let others =
            (self.path.route(softirq)?.hops()).filter(|_| self.config.framing.flow_label.tx);
        let room = |hop: &Hop| {
            hop.mtu()
                .saturating_sub(self.stack_size(self.labels_on(hop)))
        };
        let hop = others.fold(
            own,
            |least, hop| if room(hop) < room(least) { hop } else { least },
        );
        Some((hop, self.labels_on(hop)))
    }

    #[inline(always)]
    fn labels_on<'a>(&'a self, hop: &'a Hop) -> &'a [Label] {
        match &*self.config.tunnel_labels {
            [] => &hop.labels,
            configured => configured,
        }
    }

    /// The length of the label stack of a data packet, under these tunnel labels.
    pub(crate) fn stack_size(&self, tunnel: &[Label]) -> usize {
        let own = if self.config.framing.flow_label.tx {
            2
        } else {
            1
        };
        tunnel.len().wrapping_add(own).wrapping_mul(Entry::SIZE)
    }
}

/// Where one frame's packets leave, and under which labels.
pub(crate) struct Exit<'a> {
    pass: &'a Pass<'a>,
    hop: &'a Hop,
    tunnel: &'a [Label],
    /// The PW label, as the bottom of the stack.
    entry: Entry,
    flow: u32,
}

impl<'a> Exit<'a> {
    /// Chooses the next hop. `flow` is the frame's hash if there is a flow label, and otherwise 0.
    #[inline(always)]
    pub(crate) fn new(pass: &'a Pass<'a>, class: u8, flow: u32) -> Result<Self, Counter> {
        let active = pass.active;
        let label = active.config.remote_label.ok_or(Counter::TxDown)?;
        let flow = active.lane.hash() ^ flow;
        let (hop, tunnel) = active
            .tunnel(flow, pass.softirq)
            .ok_or(Counter::TxNoRoute)?;
        // The route follows a moment after a device is deleted, or moved to another namespace.
        if !hop.device.is_running() || !hop.device.is_in(pass.pw.core.namespace()) {
            return Err(Counter::TxNoRoute);
        }
        if pass.local.sending.get() || hop.device.id() == pass.pw.device().id() {
            return Err(Counter::TxLoop);
        }
        Ok(Self {
            pass,
            hop,
            tunnel,
            entry: Entry {
                label,
                class,
                bottom: true,
                ttl: active.config.ttl,
            },
            flow,
        })
    }

    /// Whether a transport checksum may be left undone.
    pub(crate) fn takes_checksums(&self) -> bool {
        self.hop.takes_checksums
    }

    /// How many octets fit after the labels.
    #[inline(always)]
    pub(crate) fn room(&self) -> usize {
        self.hop
            .mtu()
            .saturating_sub(self.pass.active.stack_size(self.tunnel))
    }

    /// Sends a data packet that fits [`Self::room`].
    #[inline(always)]
    pub(crate) fn send(&self, mut packet: Skb) -> Result<(), Counter> {
        let bottom = !self.push_flow_label(&mut packet)?;
        push(
            &mut packet,
            Entry {
                bottom,
                ..self.entry
            },
        )?;
        self.enter_tunnel(packet)
    }

    /// Sends a packet of the associated channel, with these `PW_OAM_*` marks, the way data goes.
    pub(crate) fn send_oam(&self, mut packet: Skb, marks: u32) -> Result<(), Counter> {
        let bottom = if marks & PW_OAM_GAL != 0 {
            push(
                &mut packet,
                Entry {
                    label: Label::GAL,
                    ttl: 1,
                    ..self.entry
                },
            )?;
            false
        } else {
            !self.push_flow_label(&mut packet)?
        };
        let ttl = if marks & PW_OAM_TTL_EXPIRY != 0 {
            1
        } else {
            self.entry.ttl
        };
        push(
            &mut packet,
            Entry {
                bottom,
                ttl,
                ..self.entry
            },
        )?;
        if marks & PW_OAM_ROUTER_ALERT != 0 {
            push(
                &mut packet,
                Entry {
                    label: Label::ROUTER_ALERT,
                    bottom: false,
                    ..self.entry
                },
            )?;
        }
        if packet
            .len()
            .saturating_add(self.tunnel.len().saturating_mul(Entry::SIZE))
            > self.hop.mtu()
        {
            return Err(Counter::TxTooBig);
        }
        packet.set_control_priority();
        self.enter_tunnel(packet)
    }

    /// Returns whether the pseudowire has one (RFC 6391 section 1.3).
    #[inline(always)]
    fn push_flow_label(&self, packet: &mut Skb) -> Result<bool, Counter> {
        let wanted = self.pass.active.config.framing.flow_label.tx;
        if wanted {
            push(
                packet,
                Entry {
                    label: Label::for_flow(self.flow),
                    class: 0,
                    bottom: true,
                    ttl: 1,
                },
            )?;
            packet.set_flow_hash(self.flow);
        }
        Ok(wanted)
    }

    #[inline(always)]
    fn enter_tunnel(&self, mut packet: Skb) -> Result<(), Counter> {
        for &label in self.tunnel.iter().rev() {
            push(
                &mut packet,
                Entry {
                    label,
                    bottom: false,
                    ..self.entry
                },
            )?;
        }
        let sending = &self.pass.local.sending;
        sending.set(true);
        let Hop {
            neighbour,
            device,
            silence,
            ..
        } = self.hop;
        let outcome = neighbour.send(packet, ETHERTYPE, device, silence, self.pass.softirq);
        sending.set(false);
        outcome.map_err(|unsent| match unsent {
            Unsent::Unreachable => Counter::TxNoNeighbour,
            Unsent::Dropped => Counter::TxCoreDropped,
            Unsent::NoMemory => Counter::TxNoMemory,
        })
    }
}

#[inline(always)]
fn push(packet: &mut Skb, entry: Entry) -> Result<(), Counter> {
    packet.prepend(&entry.emit()).map_err(Counter::tx)
}
