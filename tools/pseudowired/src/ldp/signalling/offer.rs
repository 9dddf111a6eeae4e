// SPDX-License-Identifier: GPL-2.0

//! What we advertise for an interface, and whether the peer's mapping agrees with it.

use super::{tdm, Mismatch};
use crate::ldp::wire::fec::{PwFec, Scope};
use crate::ldp::wire::parameters::{FlowLabel, Parameters};
use crate::ldp::wire::status::Code;
use crate::model::binding::Agreement;
use crate::model::hold::Hold;
use crate::model::identity::Identity;
use crate::model::interface::{bits, Change, Interface};
use crate::model::settings;
use crate::model::vccv::Vccv;
use pw_core::config::Services;
use pw_core::uapi::*;

/// RFC 8077 section 7.1.
pub(super) fn needs_control_word(interface: &Interface) -> bool {
    interface.is(Services::DLCI.and(Services::TDM))
}

/// The FEC of our mapping.
pub(super) fn offer(
    identity: &Identity,
    interface: &Interface,
    settings: &settings::Pseudowire,
    control_word: bool,
) -> PwFec {
    let mut parameters = if interface.is(Services::TDM) {
        tdm::parameters(interface)
    } else {
        packet_parameters(interface, settings, control_word)
    };
    parameters.description = settings.description.clone().map(String::into_bytes);
    parameters.vccv = Some(Vccv::ours(control_word, settings.bfd));
    PwFec {
        scope: Scope::One(identity.clone()),
        pw_type: interface.pw_type(),
        control_word,
        group: settings.group,
        parameters,
    }
}

fn packet_parameters(
    interface: &Interface,
    settings: &settings::Pseudowire,
    control_word: bool,
) -> Parameters {
    let wanted = interface.wanted_features();
    let flow_label = FlowLabel {
        transmit: wanted & PW_FEATURE_FLOW_TX != 0,
        receive: wanted & PW_FEATURE_FLOW_RX != 0,
    };
    let tagged = interface.is(Services::of(PW_SERVICE_ETH_TAGGED));
    let fcs_length = interface.get(IFLA_PW_FCS_LENGTH).unwrap_or(4) as u16;
    Parameters {
        mtu: Some(
            settings
                .mtu
                .unwrap_or(interface.mtu.try_into().unwrap_or(u16::MAX)),
        ),
        requested_vlan: settings.request_vlan.filter(|_| tagged),
        header_length: interface
            .get(IFLA_PW_HEADER_LENGTH)
            .map(|length| length as u16),
        fragmentation: control_word && interface.is_on(IFLA_PW_FRAGMENT),
        fcs_length: interface.is_on(IFLA_PW_FCS).then_some(fcs_length),
        flow_label: (flow_label != FlowLabel::default()).then_some(flow_label),
        ..Parameters::default()
    }
}

/// Compares the two mappings. An optional control word is negotiated elsewhere.
pub(super) fn compare(
    interface: &Interface,
    settings: &settings::Pseudowire,
    ours: &PwFec,
    theirs: &PwFec,
) -> Result<Agreement, Mismatch> {
    let is_tdm = interface.is(Services::TDM);
    if ours.pw_type != theirs.pw_type {
        let hold = Hold::for_types(ours.pw_type, theirs.pw_type);
        return Err(Mismatch {
            hold,
            code: is_tdm.then_some(Code::MISCONFIGURATION),
        });
    }
    if needs_control_word(interface) && !theirs.control_word {
        let hold = Hold::differing(PW_DOWN_CONTROL_WORD_MISMATCH, "control-word", "on", "off");
        return Err(Mismatch {
            hold,
            code: Some(Code::ILLEGAL_C_BIT),
        });
    }
    let (local, remote) = (&ours.parameters, &theirs.parameters);
    let (requested, declined) = if is_tdm {
        (tdm::compare(interface, local, remote)?, 0)
    } else {
        let requested = compare_packet(interface, settings, local, remote);
        let agreed = agreed_features(ours, remote);
        (
            requested.map_err(|hold| Mismatch { hold, code: None })?,
            interface.wanted_features() & !agreed,
        )
    };
    let (a, b) = (
        local.vccv.unwrap_or_default(),
        remote.vccv.unwrap_or_default(),
    );
    let vccv = Vccv {
        channels: a.channels & b.channels,
        checks: a.checks & b.checks,
    };
    Ok(Agreement {
        declined,
        requested,
        control_word: ours.control_word,
        vccv,
    })
}

/// RFC 8077 section 6.4.
pub(super) fn mtu_mismatch(ours: &Parameters, theirs: &Parameters) -> Option<Hold> {
    let text = |mtu: Option<u16>| mtu.map_or("none".to_owned(), |mtu| mtu.to_string());
    (ours.mtu.is_some() && ours.mtu != theirs.mtu).then(|| {
        Hold::differing(
            PW_DOWN_MTU_MISMATCH,
            "mtu",
            text(ours.mtu),
            text(theirs.mtu),
        )
    })
}

fn compare_packet(
    interface: &Interface,
    settings: &settings::Pseudowire,
    ours: &Parameters,
    theirs: &Parameters,
) -> Result<Change, Hold> {
    if let Some(hold) = mtu_mismatch(ours, theirs).filter(|_| !settings.ignore_mtu) {
        return Err(hold);
    }
    // RFC 4619 section 7.9.1.
    let remote_length = theirs.header_length.unwrap_or(2);
    if let Some(length) = ours.header_length.filter(|&length| length != remote_length) {
        return Err(Hold::differing(
            PW_DOWN_PARAMETER_MISMATCH,
            "header-length",
            length,
            remote_length,
        ));
    }
    // RFC 4448 section 4.3.
    let mut requested = Change::default();
    match theirs
        .requested_vlan
        .filter(|_| interface.is(Services::of(PW_SERVICE_ETH_TAGGED)))
    {
        None | Some(0) => {}
        Some(vlan @ 1..=4094) => requested.set(IFLA_PW_REQUESTED_VLAN, Some(vlan.into())),
        Some(vlan) => {
            let detail = format!("the peer requests VLAN {vlan}, which cannot exist");
            return Err(Hold::new(PW_DOWN_PARAMETER_MISMATCH, detail));
        }
    }
    Ok(requested)
}

/// RFC 6391 section 4, RFC 4623 section 4 and RFC 4720 section 3.
fn agreed_features(ours: &PwFec, theirs: &Parameters) -> u32 {
    let flow_label = theirs.flow_label.unwrap_or_default();
    bits([
        (PW_FEATURE_CONTROL_WORD, ours.control_word),
        (PW_FEATURE_FLOW_TX, flow_label.receive),
        (PW_FEATURE_FLOW_RX, flow_label.transmit),
        (
            PW_FEATURE_FRAGMENT_TX,
            ours.control_word && theirs.fragmentation,
        ),
        (
            PW_FEATURE_FCS,
            ours.parameters.fcs_length == theirs.fcs_length,
        ),
    ])
}
