// SPDX-License-Identifier: GPL-2.0

//! Which of a port's frames a pseudowire takes. The module and the daemon find overlaps by it.

use super::bundle::Bundle;
use super::{Config, Problem, Refusal, Service, Settings};
use crate::uapi::*;
use crate::wire::ethernet::{Tag, TPID_CUSTOMER};
use core::cmp::Ordering;
use core::fmt;

/// What an outer tag selects.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Vlan {
    /// The TPID.
    pub protocol: u16,
    /// The VLAN ID.
    pub id: u16,
}

/// A part of a port. [`Share::Whole`] conflicts with every other, and any other with an equal one.
#[derive(Clone, Copy, Debug)]
pub enum Share {
    /// Every frame.
    Whole,
    /// The frames that nothing else takes.
    Default,
    /// The frames with no tag, or with a priority tag.
    Untagged,
    /// An outer VLAN, less those of its inner ones that are taken.
    Vlan(Vlan),
    /// The same, as one of a bundle. It equals [`Share::Vlan`].
    Bundled(Vlan),
    /// An 802.1Q VLAN within an outer one.
    Inner(Vlan, u16),
    /// A Frame Relay circuit.
    Dlci(u32),
}

impl Share {
    /// The `IFLA_PW_*` number of the argument that asks for it.
    pub fn attribute(self) -> u32 {
        match self {
            Self::Whole => IFLA_PW_AC,
            Self::Default | Self::Untagged | Self::Bundled(_) => IFLA_PW_VLANS,
            Self::Vlan(_) => IFLA_PW_VLAN,
            Self::Inner(..) => IFLA_PW_INNER_VLAN,
            Self::Dlci(_) => IFLA_PW_DLCI,
        }
    }

    /// Whether it can take frames that have no tag, as the PE's own have none.
    pub fn takes_untagged(self) -> bool {
        matches!(self, Self::Whole | Self::Default | Self::Untagged)
    }

    /// What to say if another pseudowire has it.
    pub fn taken(self) -> Refusal {
        Refusal {
            attribute: self.attribute(),
            problem: Problem::Taken(self),
        }
    }

    /// Writes the words that follow the argument's name in [`Self::taken`].
    pub(super) fn explain_taken(self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Whole => return f.write_str("is taken whole by another pseudowire"),
            Self::Default => f.write_str("default ")?,
            Self::Untagged => f.write_str("untagged ")?,
            Self::Bundled(vlan) => write!(f, "{} ", vlan.id)?,
            Self::Vlan(_) | Self::Inner(..) | Self::Dlci(_) => {}
        }
        f.write_str("is in use on this ac")
    }

    fn key(self) -> (u8, Option<Vlan>, u32) {
        match self {
            Self::Whole => (0, None, 0),
            Self::Default => (1, None, 0),
            Self::Untagged => (2, None, 0),
            Self::Vlan(vlan) | Self::Bundled(vlan) => (3, Some(vlan), 0),
            Self::Inner(vlan, inner) => (4, Some(vlan), inner.into()),
            Self::Dlci(dlci) => (5, None, dlci),
        }
    }
}

impl PartialEq for Share {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl Eq for Share {}

impl PartialOrd for Share {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Share {
    fn cmp(&self, other: &Self) -> Ordering {
        self.key().cmp(&other.key())
    }
}

/// All that one pseudowire takes of its port.
#[derive(Clone, Copy)]
pub enum Shares<'a> {
    /// Without `vlans`.
    One(Share),
    /// `vlans`, with the TPID of its members.
    Bundle(&'a Bundle, u16),
}

impl<'a> Shares<'a> {
    /// Those of the pseudowire whose `settings` come to `config`.
    pub fn of(config: &Config, settings: &'a Settings) -> Self {
        let service = match &config.service {
            Service::Ethernet(service) => service,
            Service::FrameRelay(service) => return Self::One(Share::Dlci(service.dlci)),
            Service::Port(_) | Service::Tdm(_) => return Self::One(Share::Whole),
        };
        let protocol = service.protocol;
        let outer = service.vlan.map(|id| Vlan { protocol, id });
        match (settings.vlans(), outer, service.inner_vlan) {
            (Some(bundle), ..) => Self::Bundle(bundle, protocol),
            (None, Some(outer), Some(inner)) => Self::One(Share::Inner(outer, inner)),
            (None, Some(outer), None) => Self::One(Share::Vlan(outer)),
            (None, None, _) => Self::One(Share::Whole),
        }
    }

    /// Each of them.
    pub fn iter(self) -> impl Iterator<Item = Share> + 'a {
        let (mut one, mut members) = match self {
            Self::One(share) => (Some(share), None),
            Self::Bundle(bundle, protocol) => (None, Some((bundle.members(), protocol))),
        };
        core::iter::from_fn(move || {
            let Some((members, protocol)) = &mut members else {
                return one.take();
            };
            Some(match members.next()? {
                PW_VLANS_UNTAGGED => Share::Untagged,
                PW_VLANS_DEFAULT => Share::Default,
                id => Share::Bundled(Vlan {
                    protocol: *protocol,
                    id: id as u16,
                }),
            })
        })
    }

    /// Whether one of them equals `share`.
    pub fn contains(self, share: Share) -> bool {
        match (self, share) {
            (Self::One(own), _) => own == share,
            (Self::Bundle(bundle, _), Share::Default) => bundle.contains(PW_VLANS_DEFAULT),
            (Self::Bundle(bundle, _), Share::Untagged) => bundle.contains(PW_VLANS_UNTAGGED),
            (Self::Bundle(bundle, protocol), Share::Vlan(vlan) | Share::Bundled(vlan)) => {
                vlan.protocol == protocol && bundle.contains(vlan.id.into())
            }
            (Self::Bundle(..), Share::Whole | Share::Inner(..) | Share::Dlci(_)) => false,
        }
    }

    /// Whether they take a frame with these first two tags, which their pseudowire has got by
    /// `share`. During a change, that may be a share of its other configuration.
    #[inline(always)]
    pub fn take(self, share: Share, outer: Option<Tag>, inner: Option<Tag>) -> bool {
        self.contains(share) || self.take_anyway(share, outer, inner)
    }

    #[cold]
    fn take_anyway(self, share: Share, outer: Option<Tag>, inner: Option<Tag>) -> bool {
        let vlan = outer.filter(|tag| tag.id() != 0).map(|tag| Vlan {
            protocol: tag.protocol,
            id: tag.id(),
        });
        let pair = vlan.zip(inner.filter(|tag| tag.protocol == TPID_CUSTOMER));
        self.contains(Share::Whole)
            || self.contains(vlan.map_or(Share::Untagged, Share::Vlan))
            || pair.is_some_and(|(vlan, tag)| self.contains(Share::Inner(vlan, tag.id())))
            // The VLAN around an inner one may be another pseudowire's.
            || (self.contains(Share::Default) && !matches!(share, Share::Inner(..)))
    }
}

/// Every share that a pseudowire takes of its `ac`.
pub fn shares<'a>(config: &Config, settings: &'a Settings) -> impl Iterator<Item = Share> + 'a {
    Shares::of(config, settings).iter()
}
