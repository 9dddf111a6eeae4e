// SPDX-License-Identifier: GPL-2.0

//! A signalled pseudowire that forwards with no daemon behind it.

use super::Surroundings;
use pw_core::uapi::*;
use pw_link::Link;

/// No detail can say this, since a daemon that is killed writes none.
pub(super) fn warning(link: &Link, surroundings: &Surroundings) -> Option<String> {
    let has = |id| link.attributes.get(id).is_some();
    (has(IFLA_PW_FINGERPRINT) && has(IFLA_PW_REMOTE_LABEL) && !surroundings.has_daemon).then(|| {
        format!(
            "pseudowired is not running, so the labels are stale, and the peer will drop them \
             though the carrier stays on here. Start it, or: ip link set {} type pw remote-label none",
            link.name
        )
    })
}
