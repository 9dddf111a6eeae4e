// SPDX-License-Identifier: GPL-2.0

//! What the daemon is asked to do for the declared interfaces.

use pw_link::sys::hdlc::Protocol;
use pw_link::{bridge, Change};

/// Tasks to be done in turn, up to the first that fails. Orders are done in turn too.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Order {
    /// The entry that waits for [`crate::router::Router::order_done`], if any.
    pub entry: Option<String>,
    pub tasks: Vec<Task>,
}

impl Order {
    /// One that nothing waits for.
    pub(super) fn of(task: Task) -> Self {
        Self {
            entry: None,
            tasks: vec![task],
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Task {
    /// Make a pseudowire, up and marked as our own.
    Create {
        name: String,
        mtu: Option<u32>,
        arguments: Change,
    },
    Amend {
        index: u32,
        mtu: Option<u32>,
        arguments: Change,
    },
    /// Delete the pseudowires, bridges and VLAN devices that have these indexes.
    Delete(Vec<u32>),
    /// Turn MPLS input on for a device.
    AcceptMpls(String),
    /// Turn IPv6 off on a device.
    Silence(String),
    /// Set a device up.
    Raise(u32),
    /// Have an HDLC port run a protocol. If it runs another, that is replaced only if we `insist`.
    Run {
        port: String,
        protocol: Protocol,
        insist: bool,
    },
    /// Make a PVC, marked as our own.
    CreatePvc {
        port: String,
        dlci: u16,
    },
    DeletePvc {
        port: String,
        dlci: u16,
        index: u32,
    },
    /// Make a bridge, up and marked as our own.
    CreateBridge {
        name: String,
        settings: bridge::Settings,
    },
    AmendBridge {
        index: u32,
        from: bridge::Settings,
        to: bridge::Settings,
    },
    /// Keep the PE from hearing what a bridge hands up to it.
    Deafen {
        index: u32,
        name: String,
    },
    /// Make a VLAN device, down and marked as our own.
    CreateVlan {
        name: String,
        port: u32,
        id: u16,
    },
    Resize {
        index: u32,
        mtu: u32,
    },
    /// Put a device in a bridge, or with `None` take it out.
    Enslave {
        index: u32,
        bridge: Option<u32>,
    },
    /// Give a bridge's port its settings, and perhaps set it up in the same request.
    SetPort {
        index: u32,
        settings: bridge::Port,
        raise: bool,
    },
}
