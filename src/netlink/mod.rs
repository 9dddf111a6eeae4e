// SPDX-License-Identifier: GPL-2.0

//! The interface to user space: attributes to a configuration and back, and the associated channel.

mod dump;
pub(crate) mod oam;
mod request;

use crate::common::failure::Failure;
use crate::link::{Pseudowire, Pw};
use crate::sys::context::Rtnl;
use crate::sys::driver::{Blank, Kind, Request};
use crate::sys::namespace::Namespace;
use crate::sys::netlink::{Ack, Message};
use kernel::prelude::*;

/// `ip link add type pw`
pub(crate) struct PwKind;

impl Kind for PwKind {
    type Driver = Pseudowire;
    const NAME: &'static core::ffi::CStr = c"pw";
    const DUMP_ROOM: usize = dump::ROOM;

    fn create(
        blank: Blank<'_, Pseudowire>,
        lower: &Namespace,
        request: &Request<'_>,
        rtnl: &Rtnl,
    ) -> Result {
        request::plan(request, None, lower, rtnl)
            .and_then(|plan| Pseudowire::create(blank, lower, plan, oam::notify, rtnl))
            .map_err(|failure| report(failure, &request.ack))
    }

    fn change(pw: &Pw, request: &Request<'_>, rtnl: &Rtnl) -> Result {
        let current = pw.configuration().ok_or(ENODEV)?;
        // The link may have been handed to a namespace that has no say over the core or the circuit.
        let circuit = current.ac.as_ref().and_then(|ac| ac.hold());
        let circuit_namespace = circuit.as_ref().and_then(|device| device.namespace(rtnl));
        if !pw.namespace().may_administer()
            || !circuit_namespace.is_none_or(Namespace::may_administer)
        {
            return Err(request.ack.refuse(
                EPERM,
                &"CAP_NET_ADMIN is needed over the namespaces of the core and of ac",
            ));
        }
        request::plan(request, Some(&current), pw.namespace(), rtnl)
            .and_then(|plan| pw.apply(plan, rtnl))
            .map_err(|failure| report(failure, &request.ack))
    }

    fn dump(pw: &Pw, message: &mut Message<'_>) -> Result {
        dump::write(pw, message)
    }
}

/// Explains a failure to the requester, and returns its error.
fn report(Failure { error, refusal }: Failure, ack: &Ack<'_>) -> Error {
    refusal.map_or(error, |refusal| ack.refuse(error, &refusal))
}
