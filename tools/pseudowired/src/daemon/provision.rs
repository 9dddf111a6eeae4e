// SPDX-License-Identifier: GPL-2.0

//! Carries out the router's orders. Making a device or setting a card up can take long, so this
//! has a thread of its own, and BFD and the sessions go on meanwhile.

use super::Event;
use anyhow::{anyhow, Context};
use pseudowired::router::{Order, Task};
use pw_control::OWN_GROUP;
use pw_link::message::Request;
use pw_link::sys::hdlc::{self, Protocol};
use pw_link::{module, Client};
use std::fs;
use std::io::{self, ErrorKind};
use std::sync::mpsc::{channel, Sender};
use std::thread::{self, JoinHandle};
use tokio::sync::mpsc;
use tracing::warn;

/// The device group of those being deleted. The kernel deletes a group in little more time than one device.
pub const DOOMED_GROUP: u32 = OWN_GROUP + 1;
/// How many are deleted at once, while nothing else can change a device.
const DELETION_BATCH: usize = 256;

/// With none, the kernel has no room for the labels of a tunnel that crosses or ends here. It
/// walks the whole table whenever any carrier changes, so the size is the least that holds the
/// default blocks of FRR's LDP and segment routing.
const LABEL_TABLE: &str = "/proc/sys/net/mpls/platform_labels";
const LABEL_TABLE_SIZE: &str = "24000";

pub struct Provisioner {
    /// Until it has finished.
    worker: Option<(Sender<Order>, JoinHandle<()>)>,
}

/// What has become of an entry's order.
pub struct Outcome {
    pub entry: String,
    /// The devices that it may have changed.
    pub changed: Vec<u32>,
    pub result: Result<(), String>,
}

impl Provisioner {
    pub(super) fn start(events: mpsc::Sender<Event>) -> io::Result<Self> {
        let (orders, queue) = channel::<Order>();
        let mut client = Client::new()?;
        let thread = thread::Builder::new().spawn(move || {
            let is_due = |order: &Order| order.entry.is_none() || !events.is_closed();
            for Order { entry, tasks } in queue.iter().filter(is_due) {
                let mut changed = Vec::new();
                let result =
                    (tasks.iter()).try_for_each(|task| perform(&mut client, task, &mut changed));
                let result = result.map_err(|error| format!("{error:#}"));
                let Some(entry) = entry else {
                    result.unwrap_or_else(|cause| warn!("{cause}"));
                    continue;
                };
                let outcome = Outcome {
                    entry,
                    changed,
                    result,
                };
                events.blocking_send(Event::Provisioned(outcome)).ok();
            }
        })?;
        Ok(Self {
            worker: Some((orders, thread)),
        })
    }

    pub fn order(&self, order: Order) {
        if let Some((orders, _)) = &self.worker {
            orders.send(order).ok();
        }
    }

    /// Once nothing listens for events: waits for the order under way, and for the holds and the
    /// deletions, without which a removed customer would stay. The next daemon does the rest.
    pub fn finish(&mut self) {
        if let Some((orders, thread)) = self.worker.take() {
            drop(orders);
            thread.join().ok();
        }
    }
}

fn perform(client: &mut Client, task: &Task, changed: &mut Vec<u32>) -> anyhow::Result<()> {
    match task {
        Task::Create {
            name,
            mtu,
            arguments,
        } => {
            let arguments = module::adapt(arguments)?;
            let request = Request::create(name, &arguments).with(libc::IFLA_MTU, *mtu);
            match client.request(&request.with(libc::IFLA_GROUP, Some(OWN_GROUP)).up(true)) {
                Err(error) if error.kind() == ErrorKind::Unsupported => Err(anyhow!(
                    "the module pw cannot be loaded; is it built for this kernel?"
                )),
                outcome => Ok(outcome.map(drop)?),
            }
        }
        Task::Amend {
            index,
            mtu,
            arguments,
        } => {
            changed.push(*index);
            let arguments = module::adapt(arguments)?;
            let request = Request::change(*index, &arguments).with(libc::IFLA_MTU, *mtu);
            Ok(client.request(&request).map(drop)?)
        }
        Task::Delete(indexes) => (indexes.chunks(DELETION_BATCH))
            .try_for_each(|batch| delete(client, batch))
            .context("cannot delete interfaces"),
        Task::AcceptMpls(device) => {
            accept_mpls(device).with_context(|| format!("cannot turn MPLS input on for {device}"))
        }
        Task::Silence(device) => {
            match turn_on(&format!("/proc/sys/net/ipv6/conf/{device}/disable_ipv6")) {
                // The customer is better served than not, and `pwctl show` warns of the address.
                Err(error) if error.kind() != ErrorKind::NotFound => {
                    warn!("cannot turn IPv6 off on {device}: {error}")
                }
                _ => {}
            }
            Ok(())
        }
        Task::Raise(index) => set_up(client, *index, true).context("ac cannot be set up"),
        Task::Run {
            port,
            protocol,
            insist,
        } => run(client, port, *protocol, *insist)
            .with_context(|| format!("cannot give {port} its HDLC protocol")),
        Task::CreatePvc { port, dlci } => create_pvc(client, port, *dlci)
            .map(|index| changed.push(index))
            .with_context(|| format!("cannot make DLCI {dlci} on {port}")),
        Task::DeletePvc { port, dlci, index } => set_up(client, *index, false)
            .and_then(|()| hdlc::delete_pvc(port, *dlci))
            .or_else(unless_gone)
            .with_context(|| format!("cannot delete DLCI {dlci} of {port}")),
    }
}

fn unless_gone(error: io::Error) -> io::Result<()> {
    (error.raw_os_error() == Some(libc::ENODEV))
        .then_some(())
        .ok_or(error)
}

fn set_up(client: &mut Client, index: u32, up: bool) -> io::Result<()> {
    client.request(&Request::set(index).up(up)).map(drop)
}

fn delete(client: &mut Client, indexes: &[u32]) -> io::Result<()> {
    let doom = |&index: &u32| Request::set(index).with(libc::IFLA_GROUP, Some(DOOMED_GROUP));
    (indexes.iter().map(doom))
        .chain([Request::delete_group(DOOMED_GROUP)])
        .try_for_each(|request| client.request(&request).map(drop).or_else(unless_gone))
}

fn accept_mpls(device: &str) -> anyhow::Result<()> {
    if !fs::exists(LABEL_TABLE)? {
        module::load("pw")?;
    }
    turn_on(&format!("/proc/sys/net/mpls/conf/{device}/input"))?;
    if fs::read_to_string(LABEL_TABLE)?.trim() == "0" {
        fs::write(LABEL_TABLE, LABEL_TABLE_SIZE)?;
    }
    Ok(())
}

/// A write takes RTNL and is announced, even if it changes nothing.
fn turn_on(sysctl: &str) -> io::Result<()> {
    match fs::read_to_string(sysctl)?.trim() {
        "0" => fs::write(sysctl, "1"),
        _ => Ok(()),
    }
}

fn run(client: &mut Client, port: &str, protocol: Protocol, insist: bool) -> anyhow::Result<()> {
    match (hdlc::runs(port, protocol), protocol) {
        // Other transparent devices have no protocol to choose.
        (Err(_), Protocol::Raw) | (Ok(Some(true)), _) => return Ok(()),
        (Err(error), _) => return Err(error).context("it is not a generic HDLC device"),
        (Ok(Some(false)), _) if !insist => return Ok(()),
        _ => {}
    }
    let link = client.link(port)?;
    set_up(client, link.index, false)?;
    let outcome = hdlc::attach(port, protocol);
    set_up(client, link.index, link.is_up())?;
    Ok(outcome?)
}

fn create_pvc(client: &mut Client, port: &str, dlci: u16) -> anyhow::Result<u32> {
    let Some(pvc) = client.create_pvc(port, dlci)? else {
        hdlc::delete_pvc(port, dlci)?;
        return Err(anyhow!("lmi works only in the initial network namespace"));
    };
    client.request(&Request::set(pvc.index).with(libc::IFLA_GROUP, Some(OWN_GROUP)))?;
    Ok(pvc.index)
}
