// SPDX-License-Identifier: GPL-2.0

//! Netlink attributes: reading a request, refusing it, and writing a reply.

use super::compat::message_too_long;
use super::{bindings as c, c_zeroed};
use core::fmt::{self, Write};
use core::marker::PhantomData;
use core::ptr;
use kernel::error::to_result;
use kernel::prelude::*;

const HEADER: usize = size_of::<c::nlattr>();

/// What the kernel checks of one attribute.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Policy(c::nla_policy);

// SAFETY: the constructors below leave its pointers null.
unsafe impl Sync for Policy {}

impl Policy {
    /// Refused.
    pub(crate) const REJECT: Self = Self::new(c::NLA_REJECT, 0);
    /// No payload.
    pub(crate) const FLAG: Self = Self::new(c::NLA_FLAG, 0);
    /// A `u32`.
    pub(crate) const U32: Self = Self::new(c::NLA_U32, 0);

    /// A string of at most `length` octets.
    pub(crate) const fn string(length: usize) -> Self {
        Self::new(c::NLA_STRING, length)
    }

    /// At most `length` octets.
    pub(crate) const fn binary(length: usize) -> Self {
        Self::new(c::NLA_BINARY, length)
    }

    /// At least `length` octets. Only for what the kernel parses liberally.
    pub(super) const fn at_least(length: usize) -> Self {
        Self::new(c::NLA_UNSPEC, length)
    }

    const fn new(kind: u32, length: usize) -> Self {
        Self(c::nla_policy {
            type_: kind as u8,
            len: length as u16,
            ..c_zeroed!()
        })
    }
}

/// The payload of `attribute`.
///
/// # Safety
///
/// `attribute` is null, or has been validated and is valid for `'a`.
pub(super) unsafe fn payload<'a>(attribute: *const c::nlattr) -> Option<&'a [u8]> {
    // SAFETY: by the contract, `nla_len` octets are there.
    unsafe {
        let length = usize::from(attribute.as_ref()?.nla_len).saturating_sub(HEADER);
        Some(core::slice::from_raw_parts(
            attribute.cast::<u8>().add(HEADER),
            length,
        ))
    }
}

/// The attributes of a request, by type.
///
/// # Invariants
///
/// Each pointer is null, or a validated attribute that is valid for `'a`.
pub(crate) struct Attributes<'a, const N: usize>([*mut c::nlattr; N], PhantomData<&'a [u8]>);

impl<'a, const N: usize> Attributes<'a, N> {
    /// Checks `stream` strictly: an unknown type, a wrong size or trailing octets fail.
    pub(crate) fn parse(
        stream: &'a [u8],
        policy: &'static [Policy; N],
        ack: &Ack<'_>,
    ) -> Result<Self> {
        let mut table = [ptr::null_mut(); N];
        // SAFETY: the table and the policy have `N` entries, and the parser stays within `stream`.
        to_result(unsafe {
            c::__nla_parse(
                table.as_mut_ptr(),
                const { N - 1 } as c_int,
                stream.as_ptr().cast(),
                stream.len() as c_int,
                policy.as_ptr().cast(),
                c::PW_NL_STRICT,
                ack.0,
            )
        })?;
        Ok(Self(table, PhantomData))
    }

    /// # Safety
    ///
    /// `table` has `N` entries, for which the invariant holds.
    pub(super) unsafe fn from_raw(table: *mut *mut c::nlattr) -> Self {
        // SAFETY: by the contract.
        let table = unsafe { table.cast::<[*mut c::nlattr; N]>().read() };
        Self(table, PhantomData)
    }

    /// The payload of an attribute.
    pub(crate) fn get(&self, kind: u32) -> Option<&'a [u8]> {
        // SAFETY: by the invariant.
        unsafe { payload(*self.0.get(kind as usize)?) }
    }

    /// The value of a `u32` attribute.
    pub(crate) fn get_u32(&self, kind: u32) -> Option<u32> {
        self.get(kind)?.try_into().ok().map(u32::from_ne_bytes)
    }
}

/// The extended ack of a request.
///
/// # Invariants
///
/// The pointer is null, or valid and ours to write for `'a`.
pub(crate) struct Ack<'a>(*mut c::netlink_ext_ack, PhantomData<&'a ()>);

impl Ack<'_> {
    /// # Safety
    ///
    /// The invariant holds.
    pub(super) unsafe fn from_raw(ack: *mut c::netlink_ext_ack) -> Self {
        Self(ack, PhantomData)
    }

    pub(super) fn as_ptr(&self) -> *mut c::netlink_ext_ack {
        self.0
    }

    /// Tells the requester why it gets `error`, in at most 79 octets, and returns that.
    pub(crate) fn refuse(&self, error: Error, reason: &dyn fmt::Display) -> Error {
        let mut text = [0; 80];
        let [room @ .., _nul] = &mut text;
        // A longer text is cut short.
        let _ = write!(Filler(room.iter_mut()), "{reason}");
        if !self.0.is_null() {
            // SAFETY: by the invariant.
            unsafe {
                (*self.0)._msg_buf = text;
                (*self.0)._msg = (&raw const (*self.0)._msg_buf).cast();
            }
        }
        error
    }
}

struct Filler<'a>(core::slice::IterMut<'a, u8>);

impl Write for Filler<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.bytes()
            .try_for_each(|octet| self.0.next().map(|to| *to = octet).ok_or(fmt::Error))
    }
}

/// A message that attributes can be added to.
///
/// # Invariants
///
/// The buffer is ours to write for `'a`.
pub(crate) struct Message<'a>(*mut c::sk_buff, PhantomData<&'a mut ()>);

impl Message<'_> {
    /// # Safety
    ///
    /// The invariant holds.
    pub(super) unsafe fn from_raw(skb: *mut c::sk_buff) -> Self {
        Self(skb, PhantomData)
    }

    /// The room that an attribute with `length` octets of payload takes.
    pub(crate) const fn room_for(length: usize) -> usize {
        length.saturating_add(HEADER + 3) & !3
    }

    /// Adds an attribute; `EMSGSIZE` if the message is full.
    pub(crate) fn put(&mut self, kind: u32, payload: &[u8]) -> Result {
        let length = i16::try_from(payload.len()).map_err(|_| message_too_long())?;
        // SAFETY: by the invariant; `nla_put` checks the room.
        to_result(unsafe {
            c::nla_put(
                self.0,
                kind as c_int,
                length.into(),
                payload.as_ptr().cast(),
            )
        })
    }

    /// Adds a string attribute, with a NUL after `text`.
    pub(crate) fn put_string(&mut self, kind: u32, text: &[u8]) -> Result {
        let room = self.reserve(kind, text.len().saturating_add(1))?;
        room.iter_mut().zip(text).for_each(|(to, from)| *to = *from);
        Ok(())
    }

    /// Adds an attribute of `length` zeros, for the caller to fill in.
    pub(crate) fn reserve(&mut self, kind: u32, length: usize) -> Result<&mut [u8]> {
        let size = i16::try_from(length).map_err(|_| message_too_long())?;
        // SAFETY: by the invariant. `nla_reserve` checks the room, and the payload follows the
        // header that it returns.
        unsafe {
            let attribute = ptr::NonNull::new(c::nla_reserve(self.0, kind as c_int, size.into()));
            let payload = attribute
                .ok_or_else(message_too_long)?
                .add(1)
                .as_ptr()
                .cast::<u8>();
            payload.write_bytes(0, length);
            Ok(core::slice::from_raw_parts_mut(payload, length))
        }
    }

    /// Adds a `u32` attribute.
    pub(crate) fn put_u32(&mut self, kind: u32, value: u32) -> Result {
        self.put(kind, &value.to_ne_bytes())
    }
}
