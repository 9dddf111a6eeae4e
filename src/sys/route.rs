// SPDX-License-Identifier: GPL-2.0

//! Looking up the next hops of an IP route.

use super::bindings as c;
use super::context::Reader;
use super::device::Device;
use super::namespace::Namespace;
use super::neighbour::Neighbour;
use super::relaxed::read_once;
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// One next hop of a route, valid while the reader is.
pub(crate) struct NextHop<'a> {
    /// The device to send through.
    pub(crate) device: &'a Device,
    /// Whom to send to.
    pub(crate) neighbour: Neighbour,
    /// The route's MPLS labels, outermost first, unless it has another kind of encapsulation.
    pub(crate) labels: Option<&'a [u32]>,
    /// The route's own MTU, if it has one.
    pub(crate) mtu: Option<u32>,
    /// Whether another hash might give another next hop.
    pub(crate) multipath: bool,
}

impl<'a> NextHop<'a> {
    /// The neighbour with this Ethernet address on `device`.
    pub(crate) fn fixed(device: &'a Device, address: [u8; 6]) -> Self {
        Self {
            device,
            neighbour: Neighbour::Mac(address),
            labels: Some(&[]),
            mtu: None,
            multipath: false,
        }
    }
}

/// What to look up.
pub(crate) struct Query<'a> {
    /// Whose tables to use.
    pub(crate) namespace: &'a Namespace,
    /// The destination.
    pub(crate) peer: IpAddr,
    /// The device or VRF, of that namespace, that the route must go through.
    pub(crate) through: Option<&'a Device>,
}

impl<'a> Query<'a> {
    /// The next hop for flows with this 31-bit `hash`, if there is a route.
    pub(crate) fn next_hop(&self, hash: u32, _: &'a Reader) -> Option<NextHop<'a>> {
        let flow = c::flowi_common {
            flowic_oif: self.through.map_or(0, Device::index),
            flowic_iif: self.namespace.loopback()?.index(),
            ..Default::default()
        };
        // SAFETY: the reader lasts for `'a`.
        unsafe {
            match self.peer {
                IpAddr::V4(peer) => self.ipv4(flow, peer, hash),
                IpAddr::V6(peer) => self.ipv6(flow, peer, hash),
            }
        }
    }

    fn to_this_host(&self) -> Option<NextHop<'a>> {
        Some(NextHop::fixed(self.namespace.loopback()?, [0; 6]))
    }

    /// # Safety
    ///
    /// An RCU read-side critical section lasts for `'a`.
    unsafe fn ipv4(&self, flow: c::flowi_common, peer: Ipv4Addr, hash: u32) -> Option<NextHop<'a>> {
        let daddr = u32::from_ne_bytes(peer.octets());
        let mut flow = c::flowi4 {
            __fl_common: flow,
            daddr,
            ..Default::default()
        };
        let mut found = c::fib_result::default();
        // SAFETY: RCU keeps the route, its next hops and their devices. A unicast route has at
        // least one next hop, and `fib_info_nhc` returns null for an index that a group has lost.
        unsafe {
            if c::fib_lookup(self.namespace.as_ptr(), &mut flow, &mut found, 0) != 0 {
                return None;
            }
            match u32::from(found.type_) {
                c::RTN_LOCAL => return self.to_this_host(),
                c::RTN_UNICAST => {}
                _ => return None,
            }
            let paths = c::fib_info_num_path(found.fi);
            // The lookup has replaced a VRF by its table; any other device has chosen the hop.
            let multipath = paths > 1 && flow.__fl_common.flowic_oif == 0;
            if multipath && !(*found.fi).nh.is_null() {
                c::nexthop_path_fib_result(&mut found, hash as i32);
            } else if multipath {
                found.nhc = (0..paths)
                    .map(|index| c::fib_info_nhc(found.fi, index as i32))
                    .find(|&hop| {
                        !hop.is_null() && hash as i32 <= read_once!((*hop).nhc_upper_bound.counter)
                    })
                    .unwrap_or(found.nhc);
            }
            let hop = found.nhc;
            Some(NextHop {
                device: Device::from_nullable(read_once!((*hop).nhc_dev))?,
                neighbour: match u32::from((*hop).nhc_gw_family) {
                    c::AF_INET => Neighbour::V4((*hop).nhc_gw.ipv4),
                    c::AF_INET6 => Neighbour::V6((*hop).nhc_gw.ipv6.in6_u.u6_addr32),
                    _ => Neighbour::V4(daddr),
                },
                labels: labels((*hop).nhc_lwtstate),
                mtu: Some(c::pw_fib_info_mtu(found.fi)).filter(|&mtu| mtu != 0),
                multipath,
            })
        }
    }

    /// # Safety
    ///
    /// An RCU read-side critical section lasts for `'a`.
    unsafe fn ipv6(&self, flow: c::flowi_common, peer: Ipv6Addr, hash: u32) -> Option<NextHop<'a>> {
        // A hash of 0 would ask the kernel to work one out.
        let mut flow = c::flowi6 {
            __fl_common: flow,
            mp_hash: hash.max(1),
            ..Default::default()
        };
        flow.daddr.in6_u.u6_addr8 = peer.octets();
        let strict = if self.through.is_some() {
            c::RT6_LOOKUP_F_IFACE as i32
        } else {
            0
        };
        // SAFETY: with IPv6 enabled the lookup has tables, and returns a counted `rt6_info`, which
        // RCU keeps after its release, together with its device, encapsulation and origin.
        unsafe {
            if !c::ipv6_mod_enabled() {
                return None;
            }
            let dst = c::ip6_route_output_flags(
                self.namespace.as_ptr(),
                core::ptr::null(),
                &mut flow,
                strict,
            );
            c::dst_release(dst);
            let route = dst.cast::<c::rt6_info>();
            if (*dst).error != 0 {
                return None;
            }
            if (*route).rt6i_flags & c::RTF_LOCAL != 0 {
                return self.to_this_host();
            }
            let origin = read_once!((*route).from);
            let words = (*c::rt6_nexthop(route, &flow.daddr)).in6_u.u6_addr32;
            Some(NextHop {
                device: Device::from_nullable(read_once!((*dst).__bindgen_anon_1.dev))?,
                neighbour: match words {
                    // A mapped address, as in 6PE (RFC 4798)
                    [0, 0, mapped, v4] if mapped == 0xffff_u32.to_be() => Neighbour::V4(v4),
                    _ => Neighbour::V6(words),
                },
                labels: labels((*dst).lwtstate),
                mtu: Some(c::dst_metric_raw(dst, c::RTAX_MTU as i32)).filter(|&mtu| mtu != 0),
                multipath: !origin.is_null() && c::pw_fib6_info_may_be_multipath(origin),
            })
        }
    }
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
