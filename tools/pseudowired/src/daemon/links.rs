// SPDX-License-Identifier: GPL-2.0

//! Reading, watching and changing the pseudowire interfaces over rtnetlink.

use pseudowired::model::interface::{Change, Interface, Master, Route};
use pseudowired::router::{Refusal, Router};
use pseudowired::sys::Doorbell;
use pw_core::uapi::*;
use pw_link::message::LinkEvent;
use pw_link::{Client, Link, Monitor, Value};
use std::io::{self, ErrorKind};
use std::time::Instant;
use tracing::warn;

pub struct Links {
    pub client: Client,
    monitor: Monitor,
    doorbell: Doorbell,
    /// Whether notifications have been lost since the last dump.
    behind: bool,
}

impl Links {
    pub fn open(router: &mut Router) -> io::Result<Self> {
        let monitor = Monitor::new()?;
        monitor.set_nonblocking()?;

        let mut links = Self {
            client: Client::new()?,
            doorbell: Doorbell::new(&monitor)?,
            monitor,
            behind: true,
        };
        links.dump(router)?;
        Ok(links)
    }

    /// Waits until [`Self::update`] has something to read.
    pub async fn changed(&self) -> io::Result<()> {
        self.doorbell.rung().await
    }

    /// Passes on every notification that waits. Returns whether a pseudowire may be new.
    pub fn update(&mut self, router: &mut Router) -> io::Result<bool> {
        let mut seen = false;
        loop {
            let events = match self.monitor.wait() {
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                events => events?,
            };
            self.behind |= events.is_none();
            for event in events.into_iter().flatten() {
                match event {
                    LinkEvent::New(link) if link.is_pseudowire() => {
                        router.interface_changed(interface(link));
                        seen = true;
                    }
                    LinkEvent::New(_) => {}
                    LinkEvent::Gone(link) => router.interface_gone(link.index),
                }
            }
        }
        if self.behind {
            // A dump fails while the interfaces keep changing, and then more news will wake us.
            self.dump(router)
                .unwrap_or_else(|error| warn!("cannot read the interfaces: {error}"));
            seen = true;
        }
        Ok(seen)
    }

    fn dump(&mut self, router: &mut Router) -> io::Result<()> {
        router.interfaces_listed(
            self.client
                .pseudowires()?
                .into_iter()
                .map(interface)
                .collect(),
        );
        self.behind = false;
        Ok(())
    }

    pub fn program(&mut self, index: u32, change: &Change, router: &mut Router) {
        let mut request = pw_link::Change::default();
        for (&id, value) in &change.values {
            request.put(id, value.map(Value::from));
        }
        if let Some(detail) = &change.detail {
            request.put(
                IFLA_PW_DETAIL,
                (!detail.is_empty()).then(|| detail.as_str().into()),
            );
        }
        if let Some(list) = &change.learnt_addresses {
            let value = (!list.is_empty()).then(|| Value::Addresses(list.clone()));
            request.put(IFLA_PW_LEARNT_ADDRESSES, value);
        }
        if change.restart {
            request.restart();
        }
        match self.client.change(index, &request) {
            Err(error) if error.raw_os_error() == Some(libc::ENODEV) => {
                router.interface_gone(index)
            }
            result => {
                let refusal = |error: io::Error| Refusal {
                    label_in_use: error.kind() == ErrorKind::AddrInUse,
                    message: error.to_string(),
                };
                router.programmed(index, change, result.map_err(refusal), Instant::now());
            }
        }
    }
}

fn interface(link: Link) -> Interface {
    let attributes = &link.attributes;
    let ids = attributes.iter().map(|(attribute, _)| attribute.id);
    Interface {
        index: link.index,
        mtu: link.mtu,
        peer: attributes.peer(),
        peer_addresses: attributes.addresses(IFLA_PW_PEER_ADDRESSES).to_vec(),
        learnt_addresses: attributes.addresses(IFLA_PW_LEARNT_ADDRESSES).to_vec(),
        has_tunnel_labels: attributes.show(IFLA_PW_TUNNEL_LABELS).is_some(),
        route: Route {
            next_hop: attributes.address(IFLA_PW_CORE_NEXT_HOP),
            labelled: attributes.show(IFLA_PW_CORE_LABELS).is_some(),
            refused_hop: attributes.address(IFLA_PW_REFUSED_NEXT_HOP),
        },
        master: link.master.and_then(|index| match &*link.master_kind {
            "bridge" => Some(Master::Bridge(index)),
            "bond" => Some(Master::Bond {
                index,
                active: !link.backup,
            }),
            _ => None,
        }),
        values: ids
            .filter_map(|id| Some((id, attributes.number(id)?)))
            .collect(),
        detail: attributes
            .text(IFLA_PW_DETAIL)
            .unwrap_or_default()
            .to_owned(),
        name: link.name,
    }
}
