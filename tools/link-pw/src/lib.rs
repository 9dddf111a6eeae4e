// SPDX-License-Identifier: GPL-2.0

//! The plug-in that teaches the stock `ip` the `pw` and `vhdlc` link types.
//!
//! `ip` loads `link_KIND.so` from its library folder and looks up `KIND_link_util`. This library
//! is installed as `link_pw.so`, and `link_vhdlc.so` is a symbolic link to it.

mod ffi;
mod layout;

use ffi::{Arguments, Output, Request};
use pw_core::uapi::{IFLA_VHDLC_PEER, __IFLA_PW_MAX};
use pw_link::{module, Attributes, Change};
use std::ffi::CStr;

/// What `ip` needs to know about a link type.
trait LinkType {
    /// The word after `type`.
    const NAME: &'static CStr;
    /// The highest attribute number that [`Self::print`] wants to see.
    const MAX_ATTRIBUTE: u32 = 0;

    fn help() -> String;

    /// Adds the contents of `IFLA_INFO_DATA` to `request`.
    fn parse(arguments: Arguments<'_>, request: &mut Request) -> Result<(), String>;

    /// Prints the attributes of `IFLA_INFO_DATA`, given as numbers and payloads.
    fn print(_attributes: Vec<(u32, &[u8])>, _output: &mut Output) {}
}

struct Pseudowire;

impl LinkType for Pseudowire {
    const NAME: &'static CStr = c"pw";
    const MAX_ATTRIBUTE: u32 = __IFLA_PW_MAX - 1;

    fn help() -> String {
        pw_link::help()
    }

    fn parse(arguments: Arguments<'_>, request: &mut Request) -> Result<(), String> {
        let words = arguments
            .iter()
            .map(|word| word.to_str().map_err(|_| format!("{word:?} is not UTF-8")))
            .collect::<Result<Vec<_>, _>>()?;
        let change = Change::parse(words).map_err(|error| error.to_string())?;
        module::check(&change).map_err(|error| error.to_string())?;
        request.append(&change.encode())
    }

    fn print(attributes: Vec<(u32, &[u8])>, output: &mut Output) {
        let attributes = Attributes::decode(attributes).in_force();
        if output.is_json() {
            output.json_members(&attributes.to_json());
        } else {
            output.text(&format!("{attributes} "));
        }
    }
}

struct VirtualHdlc;

impl LinkType for VirtualHdlc {
    const NAME: &'static CStr = c"vhdlc";

    fn help() -> String {
        "Usage: ip link add NAME type vhdlc [ peer name NAME [ OPTION ]... ]\n\n\
         Makes two generic HDLC devices, wired back to back. The peer takes the options\n\
         of \"ip link add\", such as mtu. \"pwctl hdlc\" gives each its protocol.\n"
            .into()
    }

    fn parse(arguments: Arguments<'_>, request: &mut Request) -> Result<(), String> {
        match arguments.split_first() {
            Some((word, options)) if word == c"peer" => {
                request.append_link(IFLA_VHDLC_PEER as u16, options)
            }
            Some((word, _)) => Err(format!("unknown argument {word:?}; expected peer")),
            None => Ok(()),
        }
    }
}
