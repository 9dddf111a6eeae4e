// SPDX-License-Identifier: GPL-2.0

//! Any attributes, in any order: a refusal names its argument and changes nothing, and what is
//! accepted keeps the limits and means the same when its dump is given back.

#![no_main]

use arbitrary::Arbitrary;
use pw_core::config::schema::{self, Attribute, Kind, ATTRIBUTES, SERVICES};
use pw_core::config::{Config, Refusal, Service, Settings};
use pw_core::engine::SECOND;
use pw_core::uapi::*;

/// The room in an extended ack.
const MAX_MESSAGE: usize = 79;

#[derive(Arbitrary, Debug)]
enum Edit<'a> {
    /// A value that the schema allows, for an argument that the service has.
    Plausible(u8, u32),
    Raw(u8, &'a [u8]),
    Clear(u8),
}

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<Edit<'_>>)| {
    let service = SERVICES[usize::from(input.0) % SERVICES.len()].1;
    let arguments: Vec<_> = scalars().filter(|a| a.services.contains(service)).collect();
    let mut settings = Settings::default();
    settings.set(IFLA_PW_PEER, &[192, 0, 2, 2]).unwrap();
    (settings.set(IFLA_PW_SERVICE, &service.to_ne_bytes())).unwrap();
    for edit in input.1 {
        let before = settings.clone();
        let outcome = match edit {
            Edit::Plausible(index, random) => {
                let attribute = arguments[usize::from(index) % arguments.len()];
                let value = plausible(attribute.kind, random);
                settings.set(attribute.id, &value.to_ne_bytes())
            }
            Edit::Raw(id, payload) => settings.set(id.into(), payload),
            Edit::Clear(id) => settings.clear(id.into()),
        };
        if let Err(refusal) = outcome {
            check_refusal(refusal);
            assert_eq!(dump(&settings), dump(&before));
        }
        match Config::new(&mut settings) {
            Ok(config) => check_config(&config, &settings),
            Err(refusal) => check_refusal(refusal),
        }
    }
});

fn scalars() -> impl Iterator<Item = &'static Attribute> {
    ATTRIBUTES.iter().filter(|a| a.kind.is_scalar())
}

fn plausible(kind: Kind, random: u32) -> u32 {
    match kind {
        Kind::Number(min, max) => min + (u64::from(random) % (u64::from(max - min) + 1)) as u32,
        Kind::Choice(names) => names[random as usize % names.len()].1,
        Kind::Switch => random % 2,
        _ => random % 32,
    }
}

fn dump(settings: &Settings) -> impl PartialEq + std::fmt::Debug + '_ {
    let values: Vec<_> = scalars().map(|a| settings.get(a.id)).collect();
    let lists = (settings.tunnel_labels().to_vec(), settings.tc_map());
    let addresses = (settings.peer(), settings.lladdr());
    (
        values,
        lists,
        addresses,
        settings.vlans(),
        settings.detail(),
    )
}

fn check_refusal(refusal: Refusal) {
    let text = refusal.to_string();
    let name = schema::attribute(refusal.attribute).map_or("attribute", |a| a.name);
    assert!(
        text.starts_with(name) && text.len() <= MAX_MESSAGE,
        "{text}"
    );
}

fn check_config(config: &Config, settings: &Settings) {
    assert!(config.ttl >= 2 && config.classes.iter().all(|&class| class < 8));
    let (flow, sequencing) = (config.framing.flow_label, config.framing.sequencing());
    assert!(!(flow.tx || flow.rx) || !(sequencing.tx || sequencing.rx));
    if let Service::Tdm(tdm) = &config.service {
        let circuit = &tdm.parameters;
        let period = circuit.period.nanoseconds().get();
        assert!(period * u64::from(PW_TDM_MAX_PACKET_RATE) >= SECOND);
        assert!(circuit.input_size() + circuit.jitter_size() <= PW_TDM_MAX_MEMORY as usize);
    }

    let mut restored = settings.clone();
    for attribute in scalars() {
        if let Some(value) = settings.get(attribute.id) {
            let outcome = restored.set(attribute.id, &value.to_ne_bytes());
            outcome.unwrap_or_else(|refusal| panic!("a default of {value}: {refusal}"));
        }
    }
    let again = Config::new(&mut restored).unwrap_or_else(|refusal| panic!("the dump: {refusal}"));
    assert_eq!(dump(&restored), dump(settings));
    if let (Service::Tdm(first), Service::Tdm(second)) = (&config.service, &again.service) {
        assert_eq!(first.parameters, second.parameters);
    }
}
