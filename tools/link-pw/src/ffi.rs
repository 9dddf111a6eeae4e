// SPDX-License-Identifier: GPL-2.0

//! The boundary with `ip`: its callbacks, and the functions of its own that we call.
//!
//! None of this is a stable ABI. It is the same in iproute2 5.10, 6.1, 6.15 and 7.1, and
//! [`crate::layout`] looks for a difference when `ip` loads us.

#![allow(unsafe_code)]

use crate::layout::{self, Word};
use crate::{LinkType, Pseudowire, VirtualHdlc};
use libc::{nlmsghdr, FILE};
use serde_json::{Map, Value as Json};
use std::ffi::{c_char, c_int, c_void, CStr, CString};
use std::io::Write;
use std::mem::{offset_of, MaybeUninit};
use std::panic::{catch_unwind, AssertUnwindSafe};
use std::{ptr, slice};

/// `struct link_util` of `ip/ip_common.h`.
#[repr(C)]
struct LinkUtil {
    next: *mut LinkUtil,
    id: *const c_char,
    maxattr: c_int,
    parse_opt:
        unsafe extern "C" fn(*mut Self, c_int, *const *const c_char, *mut IpRequest) -> c_int,
    print_opt: unsafe extern "C" fn(*mut Self, *mut FILE, *const *const Attribute),
    print_xstats: *const c_void,
    print_help: unsafe extern "C" fn(*mut Self, c_int, *const *const c_char, *mut FILE),
    parse_ifla_xstats: *const c_void,
    print_ifla_xstats: *const c_void,
    /// Whatever a later `ip` adds finds a null here.
    spare: [usize; 32],
}

/// Where the fields are that `ip` must agree on, in words.
const FIELDS: layout::Fields = layout::Fields {
    id: offset_of!(LinkUtil, id) / WORD,
    parse_opt: offset_of!(LinkUtil, parse_opt) / WORD,
    print_opt: offset_of!(LinkUtil, print_opt) / WORD,
    print_help: offset_of!(LinkUtil, print_help) / WORD,
    room: size_of::<LinkUtil>() / WORD,
};

/// `struct iplink_req` of `ip/ip_common.h`. The message that `parse_opt` gets is its start.
#[repr(C)]
struct IpRequest {
    header: nlmsghdr,
    body: [u8; IFINFOMSG_SIZE + 1024],
}

/// `struct rtattr`, which its payload follows.
#[repr(C)]
struct Attribute {
    length: u16,
    kind: u16,
}

const WORD: usize = size_of::<usize>();
/// `dladdr1` is to give the symbol's entry too.
const RTLD_DL_SYMENT: c_int = 1;
const IFINFOMSG_SIZE: usize = 16;
const HEADER_SIZE: usize = size_of::<nlmsghdr>();

extern "C" {
    fn iplink_parse(
        argc: c_int,
        argv: *const *const c_char,
        request: *mut IpRequest,
        kind: *mut *const c_char,
    ) -> c_int;
    fn is_json_context() -> bool;
    fn get_json_writer() -> *mut c_void;
    fn jsonw_name(writer: *mut c_void, name: *const c_char);
    fn jsonw_printf(writer: *mut c_void, format: *const c_char, ...);
}

// `ip` links these into a list, so they must be writable. They are `MaybeUninit` because
// `on_load` may blank their callbacks.
#[export_name = "pw_link_util"]
static mut PW: MaybeUninit<LinkUtil> = MaybeUninit::new(link_util::<Pseudowire>());
#[export_name = "vhdlc_link_util"]
static mut VHDLC: MaybeUninit<LinkUtil> = MaybeUninit::new(link_util::<VirtualHdlc>());

#[used]
#[link_section = ".init_array"]
static ON_LOAD: extern "C" fn() = on_load;

/// In an `ip` that would misread our structures, leaves only a name and a parser that fails.
extern "C" fn on_load() {
    let Some(Some(misfit)) = contained(|| FIELDS.misfit(builtin)) else {
        return;
    };
    for (util, name) in [
        (&raw mut PW, Pseudowire::NAME),
        (&raw mut VHDLC, VirtualHdlc::NAME),
    ] {
        // SAFETY: `ip` cannot have seen them before `dlopen` returns, and the places are below `room`.
        unsafe {
            util.write_bytes(0, 1);
            let words = util.cast::<*const c_void>();
            for &place in &misfit.callbacks {
                words.add(place).write(refuse as *const c_void);
            }
            words.add(misfit.id).write(name.as_ptr().cast());
        }
    }
}

/// It reads no argument, so it can stand for any callback.
extern "C" fn refuse() -> c_int {
    -1
}

/// The words of the structure that `ip` has for its own link type `kind`.
fn builtin(kind: &CStr) -> Option<Vec<Word>> {
    let symbol = CString::new([kind.to_bytes(), b"_link_util"].concat()).ok()?;
    let mut info = MaybeUninit::uninit();
    let mut entry = ptr::null_mut();
    // SAFETY: the name is a C string. `dladdr1` takes any address, and on success points `entry` to
    // the symbol, if there is one, whose size is that of the object at that address.
    let words = unsafe {
        let start = libc::dlsym(libc::RTLD_DEFAULT, symbol.as_ptr());
        if libc::dladdr1(start, info.as_mut_ptr(), &mut entry, RTLD_DL_SYMENT) == 0 {
            return None;
        }
        let size = entry.cast::<libc::Elf64_Sym>().as_ref()?.st_size as usize;
        slice::from_raw_parts(start.cast::<*const c_void>(), size / WORD)
    };
    // SAFETY: `dladdr` takes any address, and finds only those in a loaded segment. The comparison
    // stops at the first difference, and at the end of `kind`.
    let classify = |&word: &*const c_void| unsafe {
        if libc::dladdr(word, info.as_mut_ptr()) == 0 {
            Word::Number
        } else if libc::strcmp(word.cast(), kind.as_ptr()) == 0 {
            Word::Name
        } else {
            Word::Pointer
        }
    };
    Some(words.iter().map(classify).collect())
}

const fn link_util<T: LinkType>() -> LinkUtil {
    LinkUtil {
        next: ptr::null_mut(),
        id: T::NAME.as_ptr(),
        maxattr: T::MAX_ATTRIBUTE as c_int,
        parse_opt: parse_opt::<T>,
        print_opt: print_opt::<T>,
        print_xstats: ptr::null(),
        print_help: print_help::<T>,
        parse_ifla_xstats: ptr::null(),
        print_ifla_xstats: ptr::null(),
        spare: [0; 32],
    }
}

/// Keeps a panic, which has printed its message by now, from reaching C.
fn contained<R>(work: impl FnOnce() -> R) -> Option<R> {
    catch_unwind(AssertUnwindSafe(work)).ok()
}

unsafe extern "C" fn parse_opt<T: LinkType>(
    _: *mut LinkUtil,
    argc: c_int,
    argv: *const *const c_char,
    request: *mut IpRequest,
) -> c_int {
    // SAFETY: `ip` passes `argc` strings, and a request that nothing else uses during the call.
    let (words, request) = unsafe { (slice::from_raw_parts(argv, argc as usize), &mut *request) };
    let arguments = Arguments(words);
    let complaint = contained(|| {
        if arguments.iter().next() == Some(c"help") {
            return Some(T::help());
        }
        let error = T::parse(arguments, &mut Request(request)).err()?;
        Some(format!("Error: {}: {error}.\n", T::NAME.to_string_lossy()))
    });
    match complaint {
        Some(None) => 0,
        Some(Some(text)) => {
            // There is nowhere else to report that standard error is closed.
            let _ = std::io::stderr().write_all(text.as_bytes());
            -1
        }
        None => -1,
    }
}

unsafe extern "C" fn print_opt<T: LinkType>(
    _: *mut LinkUtil,
    file: *mut FILE,
    table: *const *const Attribute,
) {
    if table.is_null() {
        return;
    }
    let payload = |id: u32| {
        // SAFETY: the table has `maxattr + 1` entries. Each is null or points to an attribute
        // whose length `ip` has checked against the message, which outlives this call.
        unsafe {
            let attribute = *table.add(id as usize);
            let size =
                usize::from(attribute.as_ref()?.length).checked_sub(size_of::<Attribute>())?;
            Some((
                id,
                slice::from_raw_parts(attribute.add(1).cast::<u8>(), size),
            ))
        }
    };
    contained(|| {
        let attributes = (1..=T::MAX_ATTRIBUTE).filter_map(payload).collect();
        T::print(attributes, &mut Output(file));
    });
}

unsafe extern "C" fn print_help<T: LinkType>(
    _: *mut LinkUtil,
    _: c_int,
    _: *const *const c_char,
    file: *mut FILE,
) {
    contained(|| Output(file).text(&T::help()));
}

/// Words of the command line.
///
/// # Invariants
///
/// Each pointer is to a C string that lives for `'a`.
#[derive(Clone, Copy)]
pub struct Arguments<'a>(&'a [*const c_char]);

impl<'a> Arguments<'a> {
    pub fn iter(self) -> impl Iterator<Item = &'a CStr> {
        // SAFETY: by the type's invariant.
        self.0.iter().map(|&word| unsafe { CStr::from_ptr(word) })
    }

    pub fn split_first(self) -> Option<(&'a CStr, Self)> {
        Some((self.iter().next()?, Self(self.0.get(1..)?)))
    }
}

/// The netlink message that `ip` is building.
pub struct Request<'a>(&'a mut IpRequest);

impl IpRequest {
    fn used(&self) -> usize {
        (self.header.nlmsg_len as usize - HEADER_SIZE).next_multiple_of(4)
    }
}

impl Request<'_> {
    /// Appends encoded attributes.
    pub fn append(&mut self, attributes: &[u8]) -> Result<(), String> {
        let start = self.0.used();
        let end = start + attributes.len();
        let room = self.0.body.get_mut(start..end);
        room.ok_or("the arguments do not fit in one request")?
            .copy_from_slice(attributes);
        self.0.header.nlmsg_len = (HEADER_SIZE + end) as u32;
        Ok(())
    }

    /// Appends an attribute that describes another device, in the words of `ip link add`.
    pub fn append_link(&mut self, kind: u16, options: Arguments<'_>) -> Result<(), String> {
        let mut link = IpRequest {
            header: nlmsghdr {
                nlmsg_len: (HEADER_SIZE + IFINFOMSG_SIZE) as u32,
                ..self.0.header
            },
            body: [0; IFINFOMSG_SIZE + 1024],
        };
        let (argc, argv) = (options.0.len() as c_int, options.0.as_ptr());
        let mut link_kind = ptr::null();
        // SAFETY: `argv` has `argc` strings, and `link` is a whole `struct iplink_req`.
        let parsed = unsafe { iplink_parse(argc, argv, &mut link, &mut link_kind) };
        if parsed != argc || !link_kind.is_null() {
            return Err("peer takes the options of \"ip link add\", without type".into());
        }
        let mut attribute = Vec::new();
        pw_link::nla::put(&mut attribute, kind, &link.body[..link.used()]);
        self.append(&attribute)
    }
}

/// Where `ip` prints.
///
/// # Invariants
///
/// The stream is open.
pub struct Output(*mut FILE);

impl Output {
    /// Whether `ip` was given `-j`.
    pub fn is_json(&self) -> bool {
        // SAFETY: it only reads a variable of `ip`, which has one thread.
        unsafe { is_json_context() }
    }

    pub fn text(&mut self, text: &str) {
        // SAFETY: the stream is open, and `text` has that many octets.
        unsafe { libc::fwrite(text.as_ptr().cast(), 1, text.len(), self.0) };
    }

    /// Adds to the JSON object that is open, if there is one.
    pub fn json_members(&mut self, members: &Map<String, Json>) {
        if !self.is_json() {
            return;
        }
        for (key, value) in members {
            // JSON escapes NUL, so both succeed.
            if let (Ok(key), Ok(value)) = (CString::new(&**key), CString::new(value.to_string())) {
                // SAFETY: a JSON context has a writer, and the format takes one C string.
                unsafe {
                    jsonw_name(get_json_writer(), key.as_ptr());
                    jsonw_printf(get_json_writer(), c"%s".as_ptr(), value.as_ptr());
                }
            }
        }
    }
}
