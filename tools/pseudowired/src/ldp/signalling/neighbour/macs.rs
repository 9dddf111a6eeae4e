// SPDX-License-Identifier: GPL-2.0

//! MAC withdrawals (RFC 4762 section 6.2, RFC 7361).

use super::{Neighbour, News};
use crate::ldp::wire::fec::{PwFec, Scope};
use crate::ldp::wire::message::{Flush, Kind, Message, Tlvs};
use crate::model::binding::Macs;
use crate::model::identity::Identity;

/// The header of a PDU.
const PDU_OVERHEAD: usize = 10;

impl Neighbour {
    pub(super) fn macs_withdrawn(&mut self, fec: &PwFec, tlvs: Tlvs) {
        let (Scope::One(identity), Some(listed)) = (&fec.scope, tlvs.macs) else {
            return;
        };
        let macs = match tlvs.flush.unwrap_or_default() {
            _ if !listed.is_empty() => Macs::Listed(listed),
            flush if flush.pbb => return,
            flush if flush.negative => Macs::Senders,
            _ => Macs::AllButSenders,
        };
        if let Some(name) = self.member(&identity.reversed()).or(self.member(identity)) {
            self.news.push(News::MacsWithdrawn(name.to_owned(), macs));
        }
    }

    /// Returns how many messages that takes: none if the peer has no label of ours for it.
    pub fn withdraw_macs(&mut self, identity: &Identity, macs: &Macs) -> usize {
        let Some(sent) = (self.exchanges.get(identity)).and_then(|exchange| exchange.sent.as_ref())
        else {
            return 0;
        };
        let tlvs = Tlvs {
            // RFC 5036 requires it, and so does FRR.
            addresses: Some(Vec::new()),
            macs: Some(Vec::new()),
            flush: (*macs == Macs::Senders).then_some(Flush {
                pbb: false,
                negative: true,
            }),
            ..Tlvs::binding(sent.advert.fec.bare(), None)
        };
        let Macs::Listed(listed) = macs else {
            self.session.send(Kind::AddressWithdraw, tlvs);
            return 1;
        };
        let (kind, mut octets) = (Kind::AddressWithdraw, Vec::new());
        let empty = Message { kind, id: 0, tlvs };
        empty.emit(&mut octets);
        let room = (self.session.max_pdu_size()).saturating_sub(PDU_OVERHEAD + octets.len());
        let lists = listed.chunks((room / 6).max(1));
        for list in lists.clone() {
            let macs = Some(list.to_vec());
            self.session.send(
                kind,
                Tlvs {
                    macs,
                    ..empty.tlvs.clone()
                },
            );
        }
        lists.len()
    }
}
