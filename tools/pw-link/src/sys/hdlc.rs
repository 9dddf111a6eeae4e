// SPDX-License-Identifier: GPL-2.0

//! The kernel's generic HDLC, through `SIOCWANDEV` (`linux/hdlc/ioctl.h`).

use crate::{module, nla};
use pw_core::engine::lmi::most_pvcs;
use std::{ffi::c_void, io};

const SIOCWANDEV: u32 = 0x894a;
const IF_GET_IFACE: u32 = 0x0001;
const IF_GET_PROTO: u32 = 0x0002;
const IF_PROTO_HDLC: u32 = 0x2000;
const IF_PROTO_PPP: u32 = 0x2001;
const IF_PROTO_CISCO: u32 = 0x2002;
const IF_PROTO_FR: u32 = 0x2003;
const IF_PROTO_FR_ADD_PVC: u32 = 0x2004;
const IF_PROTO_FR_DEL_PVC: u32 = 0x2005;
const IF_PROTO_FR_PVC: u32 = 0x200a;

/// `struct if_settings`.
#[repr(C)]
struct Settings {
    kind: u32,
    size: u32,
    data: *mut c_void,
}

/// Room for the largest of the structures that [`Settings::data`] points to.
type Data = [u8; 64];

/// A variant of the local management interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u16)]
pub enum Lmi {
    /// Every PVC is taken to be active.
    None = 1,
    /// ANSI T1.617 Annex D.
    Ansi = 2,
    /// ITU-T Q.933 Annex A.
    Ccitt = 3,
    /// The original LMI, on DLCI 1023.
    Cisco = 4,
}

/// What runs on an HDLC device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    /// Frames as they are, with the device's default encoding and parity.
    Raw,
    /// Cisco HDLC.
    Cisco {
        /// Seconds between keepalives.
        interval: u32,
        /// Seconds without one after which the link is down.
        timeout: u32,
    },
    /// PPP.
    Ppp,
    /// Frame Relay.
    FrameRelay {
        /// How PVC status is exchanged.
        lmi: Lmi,
        /// Whether this is the network's side.
        dce: bool,
        /// T391, T392, N391, N392 and N393.
        parameters: [u32; 5],
    },
}

impl Protocol {
    /// Fails if its LMI could not report so many PVCs of `port`. `hdlc_fr` would send no report.
    pub fn check_pvcs(self, port: &str, count: usize) -> Result<(), String> {
        let most = match self {
            Self::FrameRelay { lmi, dce: true, .. } if lmi != Lmi::None => {
                most_pvcs(lmi == Lmi::Cisco)
            }
            _ => usize::MAX,
        };
        (count <= most).then_some(()).ok_or_else(|| {
            format!(
                "{port} may have {most} PVCs, the most that this LMI can report, and not {count}"
            )
        })
    }
}

/// A card's physical interface: `te1_settings`, or `sync_serial_settings` if it has no slots.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Line {
    /// An `IF_IFACE_*`.
    pub interface: u32,
    /// In bit/s, for a clock of the card's own.
    pub rate: u32,
    /// A `CLOCK_*`.
    pub clock: u32,
    /// Whether the line is looped back.
    pub loopback: bool,
    /// Bit n is timeslot n.
    pub slots: u32,
}

impl Line {
    /// `IF_IFACE_T1`.
    pub const T1: u32 = 0x1003;
    /// `IF_IFACE_E1`.
    pub const E1: u32 = 0x1004;

    /// Whether it is an E1 or a T1.
    pub fn has_slots(&self) -> bool {
        matches!(self.interface, Self::T1 | Self::E1)
    }

    /// That of a device.
    pub fn of(device: &str) -> io::Result<Self> {
        let (interface, data) = call(device, IF_GET_IFACE, &[0; size_of::<Data>()])?;
        let word = |offset| nla::u32_at(&data, offset).unwrap_or(0);
        Ok(Self {
            interface,
            rate: word(0),
            clock: word(4),
            loopback: data[8..10] != [0; 2],
            slots: word(12),
        })
    }

    /// Gives it to a device.
    pub fn apply(&self, device: &str) -> io::Result<()> {
        let mut data = [self.rate, self.clock].map(u32::to_ne_bytes).concat();
        data.extend([self.loopback.into(), 0].map(u16::to_ne_bytes).concat());
        if self.has_slots() {
            let with_slots = [&data[..], &self.slots.to_ne_bytes()].concat();
            match call(device, self.interface, &with_slots) {
                // That is how FarSync says that it takes no slot map, even for an E1.
                Err(error) if error.raw_os_error() == Some(libc::ENOMEM) => {}
                outcome => return outcome.map(drop),
            }
            if self.slots != 0 {
                return Err(io::Error::other("the card takes no slot map"));
            }
        }
        call(device, self.interface, &data).map(drop)
    }
}

/// The usual T391, T392, N391, N392 and N393.
pub const LMI_DEFAULTS: [u32; 5] = [10, 15, 6, 3, 4];
/// The kernel multiplies times by `HZ` in 32 bits; an hour is far from that, and from any use.
pub const MAX_SECONDS: u32 = 3600;

/// Attaches a protocol to a device that is down, and loads its module if need be.
pub fn attach(device: &str, protocol: Protocol) -> io::Result<()> {
    let (kind, data) = encode(protocol);
    match call(device, kind, &data) {
        // The kernel does not load protocols on demand, and refuses one that it does not know so.
        Err(error) if error.raw_os_error() == Some(libc::EINVAL) => {
            module::load(match protocol {
                Protocol::Raw => "hdlc_raw",
                Protocol::Cisco { .. } => "hdlc_cisco",
                Protocol::Ppp => "hdlc_ppp",
                Protocol::FrameRelay { .. } => "hdlc_fr",
            })?;
            call(device, kind, &data).map(drop)
        }
        outcome => outcome.map(drop),
    }
}

/// Whether a device runs just this protocol, or `None` if it runs none.
pub fn runs(device: &str, protocol: Protocol) -> io::Result<Option<bool>> {
    let (kind, data) = encode(protocol);
    match call(device, IF_GET_PROTO, &[0; size_of::<Data>()]) {
        Err(error) if error.raw_os_error() == Some(libc::EINVAL) => Ok(None),
        // A line's encoding and parity are its owner's to choose.
        Ok((found, _)) if protocol == Protocol::Raw => Ok(Some(found == kind)),
        outcome => outcome.map(|found| Some(found.0 == kind && found.1.starts_with(&data))),
    }
}

/// The Frame Relay that a device runs, if it does.
pub fn frame_relay_of(device: &str) -> Option<Protocol> {
    let (kind, data) = call(device, IF_GET_PROTO, &[0; size_of::<Data>()]).ok()?;
    let short = |offset: usize| u16::from_ne_bytes([data[offset], data[offset + 1]]);
    let variants = [Lmi::None, Lmi::Ansi, Lmi::Ccitt, Lmi::Cisco];
    (kind == IF_PROTO_FR).then_some(Protocol::FrameRelay {
        lmi: variants.into_iter().find(|&lmi| lmi as u16 == short(20))?,
        dce: short(22) != 0,
        parameters: std::array::from_fn(|index| nla::u32_at(&data, 4 * index).unwrap_or(0)),
    })
}

fn encode(protocol: Protocol) -> (u32, Vec<u8>) {
    let words = |words: &[u32]| -> Vec<u8> { words.iter().flat_map(|w| w.to_ne_bytes()).collect() };
    match protocol {
        Protocol::Raw => (IF_PROTO_HDLC, words(&[0])),
        Protocol::Cisco { interval, timeout } => (IF_PROTO_CISCO, words(&[interval, timeout])),
        Protocol::Ppp => (IF_PROTO_PPP, Vec::new()),
        Protocol::FrameRelay {
            lmi,
            dce,
            parameters,
        } => {
            let mode = [lmi as u16, dce.into()].map(u16::to_ne_bytes).concat();
            (IF_PROTO_FR, [words(&parameters), mode].concat())
        }
    }
}

/// Makes a device for a DLCI. The kernel chooses its name.
pub fn create_pvc(device: &str, dlci: u16) -> io::Result<()> {
    call(device, IF_PROTO_FR_ADD_PVC, &u32::from(dlci).to_ne_bytes()).map(drop)
}

/// Deletes a DLCI's device, which must be down.
pub fn delete_pvc(device: &str, dlci: u16) -> io::Result<()> {
    call(device, IF_PROTO_FR_DEL_PVC, &u32::from(dlci).to_ne_bytes()).map(drop)
}

/// The HDLC device and the DLCI that a PVC device belongs to.
pub fn pvc_owner(pvc: &str) -> io::Result<(String, u32)> {
    let (kind, info) = call(pvc, IF_GET_PROTO, &[0; size_of::<Data>()])?;
    match nla::u32_at(&info, 0) {
        Some(dlci) if kind == IF_PROTO_FR_PVC => Ok((nla::string(&info[4..]), dlci)),
        _ => Err(io::ErrorKind::InvalidInput.into()),
    }
}

fn call(device: &str, kind: u32, input: &[u8]) -> io::Result<(u32, Data)> {
    let mut data: Data = [0; size_of::<Data>()];
    data[..input.len()].copy_from_slice(input);
    let settings = Settings {
        kind,
        size: input.len() as u32,
        data: data.as_mut_ptr().cast(),
    };
    // SAFETY: `SIOCWANDEV` takes `struct if_settings`, and `data` is larger than any structure
    // that the kernel reads or writes through it.
    let settings = unsafe { super::ioctl(device, SIOCWANDEV, settings) }?;
    Ok((settings.kind, data))
}
