// SPDX-License-Identifier: GPL-2.0

//! Looking up an IP route, and listing its next hops.

use super::bindings as c;
use super::context::Reader;
use super::device::Device;
use super::namespace::Namespace;
use super::neighbour::Neighbour;
use super::relaxed::read_once;
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use kernel::error::from_err_ptr;

/// The most next hops that are read of one route.
const MAX_HOPS: u32 = 256;

/// One next hop of a route, valid while the reader is.
#[derive(Clone, Copy)]
pub(crate) struct NextHop<'a> {
    /// The device to send through, unless the kernel has given the hop up.
    pub(crate) device: Option<&'a Device>,
    /// Whom to send to: the gateway, or without one the destination.
    pub(crate) neighbour: Neighbour,
    /// Its MPLS labels, outermost first, unless it has another kind of encapsulation.
    pub(crate) labels: Option<&'a [u32]>,
    /// Its share of the flows.
    pub(crate) weight: u32,
}

#[derive(Clone, Copy)]
enum Hops<'a> {
    One(NextHop<'a>),
    V4(*mut c::fib_info, IpAddr),
    V6(*mut c::fib6_info, IpAddr),
}

/// A unicast or local route.
///
/// # Invariants
///
/// An RCU read-side critical section, in which `hops` was found, lasts for `'a`.
pub(crate) struct Route<'a> {
    hops: Hops<'a>,
    /// Whether it leads to this one address alone.
    pub(crate) is_host_route: bool,
    /// Its own MTU, or 0.
    pub(crate) mtu: u32,
}

impl<'a> Route<'a> {
    /// The way to the neighbour with this Ethernet address on `device`.
    pub(crate) fn fixed(device: &'a Device, address: [u8; 6], _: &'a Reader) -> Self {
        Self {
            hops: Hops::One(NextHop {
                device: Some(device),
                neighbour: Neighbour::Mac(address),
                labels: Some(&[]),
                weight: 1,
            }),
            is_host_route: true,
            mtu: 0,
        }
    }

    /// The route to `peer`, through a device or a VRF of `namespace` if one is given.
    pub(crate) fn to(
        peer: IpAddr,
        through: Option<&Device>,
        namespace: &'a Namespace,
        reader: &'a Reader,
    ) -> Option<Self> {
        let flow = c::flowi_common {
            flowic_oif: through.map_or(0, Device::index),
            flowic_iif: namespace.loopback()?.index(),
            ..Default::default()
        };
        match peer {
            IpAddr::V4(peer) => Self::ipv4(peer, flow, namespace, reader),
            IpAddr::V6(peer) => Self::ipv6(peer, flow, namespace, reader),
        }
    }

    fn ipv4(
        peer: Ipv4Addr,
        flow: c::flowi_common,
        namespace: &'a Namespace,
        reader: &'a Reader,
    ) -> Option<Self> {
        let query = c::flowi4 {
            __fl_common: flow,
            daddr: u32::from_ne_bytes(peer.octets()),
            ..Default::default()
        };
        let mut found = c::fib_result::default();
        // SAFETY: RCU keeps the route and its table, and an `rtable` after its release, with its
        // device and its encapsulation.
        unsafe {
            if c::fib_lookup(namespace.as_ptr(), &mut { query }, &mut found, 0) != 0 {
                return None;
            }
            match u32::from(found.type_) {
                c::RTN_LOCAL => return Some(Self::fixed(namespace.loopback()?, [0; 6], reader)),
                c::RTN_UNICAST => {}
                _ => return None,
            }
            let mut hops = Hops::V4(found.fi, peer.into());
            // Only the full lookup passes over a default route whose gateway is dead.
            if c::pw_fib_is_one_of_several_defaults(&found) && flow.flowic_oif == 0 {
                let route = c::__ip_route_output_key(namespace.as_ptr(), &mut { query });
                let route = from_err_ptr(route).ok()?;
                let dst = &raw mut (*route).dst;
                c::dst_release(dst);
                // A redirect changes the gateway, and leaves the labels of the old one.
                if (*route).rt_flags & c::RTCF_REDIRECTED == 0 {
                    hops = Hops::One(NextHop {
                        device: Device::from_nullable(c::pw_dst_dev(dst)),
                        neighbour: gateway(
                            (*route).rt_gw_family,
                            c::pw_rt_gateway(route),
                            peer.into(),
                        ),
                        labels: labels((*dst).lwtstate),
                        weight: 1,
                    });
                }
            }
            Some(Self {
                hops,
                is_host_route: u32::from(found.prefixlen) == Ipv4Addr::BITS,
                mtu: c::pw_fib_info_mtu(found.fi),
            })
        }
    }

    fn ipv6(
        peer: Ipv6Addr,
        flow: c::flowi_common,
        namespace: &'a Namespace,
        reader: &'a Reader,
    ) -> Option<Self> {
        let strict = if flow.flowic_oif != 0 {
            c::RT6_LOOKUP_F_IFACE as i32
        } else {
            0
        };
        // A hash of 0 would ask the kernel to work one out.
        let mut query = c::flowi6 {
            __fl_common: flow,
            mp_hash: 1,
            ..Default::default()
        };
        query.daddr.in6_u.u6_addr8 = peer.octets();
        // SAFETY: with IPv6 enabled the lookup has tables, and returns a counted `rt6_info`, which
        // RCU keeps after its release, together with its origin.
        unsafe {
            if !c::ipv6_mod_enabled() {
                return None;
            }
            let socket = core::ptr::null();
            let dst = c::ip6_route_output_flags(namespace.as_ptr(), socket, &mut query, strict);
            c::dst_release(dst);
            let route = dst.cast::<c::rt6_info>();
            if (*dst).error != 0 {
                return None;
            }
            if (*route).rt6i_flags & c::RTF_LOCAL != 0 {
                return Some(Self::fixed(namespace.loopback()?, [0; 6], reader));
            }
            let origin = read_once!((*route).from);
            (!origin.is_null()).then(|| Self {
                hops: Hops::V6(origin, peer.into()),
                is_host_route: c::pw_fib6_is_host_route(origin),
                mtu: c::dst_metric_raw(dst, c::RTAX_MTU as i32),
            })
        }
    }

    /// Whether it is from [`Self::fixed`], or leads to this host.
    pub(crate) fn is_fixed(&self) -> bool {
        matches!(self.hops, Hops::One(hop) if hop.neighbour.address().is_none())
    }

    /// All its next hops, whatever their state and their device.
    pub(crate) fn hops(&self) -> impl Iterator<Item = NextHop<'a>> + '_ {
        (0..MAX_HOPS).map_while(|index| self.hop(index))
    }

    fn hop(&self, index: u32) -> Option<NextHop<'a>> {
        let mut weight = 1;
        // SAFETY: by the invariant, RCU keeps the route, its next hops and their devices.
        unsafe {
            let (hop, peer) = match self.hops {
                Hops::One(hop) => return (index == 0).then_some(hop),
                Hops::V4(info, peer) => (c::pw_fib_hop(info, index, &mut weight), peer),
                Hops::V6(info, peer) => (c::pw_fib6_hop(info, index, &mut weight), peer),
            };
            (!hop.is_null()).then(|| NextHop {
                device: Device::from_nullable(read_once!((*hop).nhc_dev))
                    .filter(|_| u32::from(read_once!((*hop).nhc_flags)) & c::RTNH_F_DEAD == 0),
                neighbour: gateway((*hop).nhc_gw_family, &raw const (*hop).nhc_gw.ipv6, peer),
                labels: labels((*hop).nhc_lwtstate),
                weight: weight.max(1),
            })
        }
    }
}

/// # Safety
///
/// `address` is valid, and starts with an address of `family` if that is IPv4 or IPv6.
unsafe fn gateway(family: u8, address: *const c::in6_addr, peer: IpAddr) -> Neighbour {
    // SAFETY: by the contract.
    Neighbour::at(unsafe {
        match u32::from(family) {
            c::AF_INET => address.cast::<[u8; 4]>().read().into(),
            c::AF_INET6 => address.cast::<[u8; 16]>().read().into(),
            _ => peer,
        }
    })
}

/// The labels of a route's encapsulation, unless it is of another kind than MPLS.
///
/// # Safety
///
/// `state` is null, or valid for `'a`.
unsafe fn labels<'a>(state: *mut c::lwtunnel_state) -> Option<&'a [u32]> {
    if state.is_null() {
        return Some(&[]);
    }
    // SAFETY: by the contract. The data of an MPLS state is constant, and has `labels` labels.
    unsafe {
        let mpls = (&raw const (*state).data).cast::<c::mpls_iptunnel_encap>();
        (u32::from((*state).type_) == c::LWTUNNEL_ENCAP_MPLS).then(|| {
            core::slice::from_raw_parts((&raw const (*mpls).label).cast(), (*mpls).labels.into())
        })
    }
}
