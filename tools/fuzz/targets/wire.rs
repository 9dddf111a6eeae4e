// SPDX-License-Identifier: GPL-2.0

//! Labels, the control word, Ethernet headers and Q.922 addresses: what is read is written back.

#![no_main]

use pw_core::wire::connection::Connection;
use pw_core::wire::control_word::{ControlWord, LengthField, NotData};
use pw_core::wire::ethernet::{self, Header, Tag, ADDRESSES, HEADER};
use pw_core::wire::label::{Entry, Label};
use pw_core::wire::q922::{Address, BitOrder, CR, DE};

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    if let Some((&word, payload)) = octets.split_first_chunk() {
        label(word);
        control_word(word, payload.len());
    }
    ethernet(octets);
    q922(octets);
});

fn label(word: [u8; 4]) {
    let entry = Entry::parse(word);
    assert_eq!(entry.emit(), word);
    assert_eq!(Label::new(entry.label.value()), Some(entry.label));
    assert_ne!(entry.label.hash(), 0);
    let flow = Label::for_flow(u32::from_be_bytes(word)).value();
    assert!((Label::FIRST_UNRESERVED..=Label::MAX).contains(&flow));
}

fn control_word(octets: [u8; 4], received: usize) {
    let word = match ControlWord::parse(octets) {
        Ok(word) => word,
        Err(NotData::AssociatedChannel) => return assert_eq!(octets[0] >> 4, 1),
        Err(NotData::UnknownNibble) => return assert!(octets[0] >> 4 > 1),
    };
    assert_eq!(word.emit(), octets);
    for field in [LengthField::Packet, LengthField::Payload] {
        assert!(field.decode(word.length, received) <= Some(received));
        // Whatever a link pads is cut back to the payload.
        if received > 0 {
            let (length, padded) = (field.encode(received), received.max(59));
            assert!(length < 64);
            assert_eq!(field.decode(length, padded), Some(received));
        }
    }
}

fn ethernet(frame: &[u8]) {
    let length = ethernet::header_length(frame);
    let tags = frame.get(ADDRESSES..length - 2).unwrap_or_default();
    assert_eq!(HEADER + tags.len(), length);
    for octets in tags.chunks(Tag::SIZE) {
        let tag = Tag::parse(octets.try_into().unwrap()).unwrap();
        assert_eq!(tag.emit(), octets);
        let moved = tag.on_vlan(tag.protocol, !tag.control);
        assert_eq!(moved.priority(), tag.priority());
        assert_eq!(moved.on_vlan(tag.protocol, tag.id()), tag);
    }
    if let Some(header) = frame.first_chunk().filter(|_| frame.len() >= HEADER + 2) {
        assert_eq!(Header(header).is_tagged(), !tags.is_empty());
    }
    if frame.first_chunk().is_some_and(ethernet::carries_tcp) {
        let ip = matches!(frame[length - 2..length], [0x08, 0] | [0x86, 0xdd]);
        assert!(ip && tags.len() <= Tag::SIZE);
    }
    let start = &frame[..frame.len().min(Connection::EXTENT)];
    assert_eq!(Connection::of(start), Connection::of(frame));
}

fn q922(frame: &[u8]) {
    let Some(address) = Address::parse(frame) else {
        return;
    };
    let length = address.length as usize;
    assert_eq!(address.emit()[..length], frame[..length]);
    assert_eq!(Address::parse(&frame[..length]), Some(address));
    assert_eq!(Address::parse(&frame[..length - 1]), None);
    assert!(address.dlci < 1 << [10, 16, 23][length - 2]);
    let swapped = BitOrder::Martini.convert(address.flags);
    assert_eq!(swapped & (DE | CR), address.flags & (DE | CR));
    assert_eq!(BitOrder::Martini.convert(swapped), address.flags);
}
