// SPDX-License-Identifier: GPL-2.0

//! From a request to create or change a link, to a plan that has passed every check of its own.

use crate::ac::{lmi, Circuit};
use crate::common::{failure::Failure, watched::Watched};
use crate::config::schema::{Kind, ATTRIBUTES};
use crate::config::{settings, Config, Destination, Refusal, Service, Settings};
use crate::link::active::{Active, Plan};
use crate::sys::context::Rtnl;
use crate::sys::device::Device;
use crate::sys::driver::Request;
use crate::sys::hdlc;
use crate::sys::namespace::Namespace;
use crate::sys::netlink::{self, Policy};
use crate::uapi::*;
use kernel::alloc::flags::GFP_KERNEL_ACCOUNT;
use kernel::error::code::ENODEV;
use kernel::sync::{Arc, UniqueArc};

const COUNT: usize = __IFLA_PW_MAX as usize;

type Attributes<'a> = netlink::Attributes<'a, COUNT>;

/// Types only. Values are checked by [`Settings`], whose messages can name the argument.
#[allow(clippy::indexing_slicing, reason = "evaluated at build time")]
static POLICY: [Policy; COUNT] = {
    let mut policy = [Policy::REJECT; COUNT];
    policy[IFLA_PW_CLEAR as usize] = Policy::binary(4 * COUNT);
    policy[IFLA_PW_RESTART as usize] = Policy::FLAG;
    let mut rest = ATTRIBUTES;
    while let [attribute, others @ ..] = rest {
        policy[attribute.id as usize] = match attribute.kind {
            Kind::Device => Policy::string(Device::MAX_NAME - 1),
            kind if kind.is_scalar() => Policy::U32,
            _ => Policy::binary(0),
        };
        rest = others;
    }
    policy
};

/// Applies `request` to the `current` configuration, or to none, of a pseudowire in `core`.
#[inline(never)]
pub(super) fn plan(
    request: &Request<'_>,
    current: Option<&Active>,
    core: &Namespace,
    rtnl: &Rtnl,
) -> Result<Plan, Failure> {
    let attributes = Attributes::parse(request.data, &POLICY, &request.ack)?;
    let mut settings = copy_of(current)?;
    merge(&mut settings, &attributes)?;
    if let Some(current) = current {
        let service = settings.get(IFLA_PW_SERVICE).unwrap_or(PW_SERVICE_ETH);
        let same = Some(service) == current.settings.get(IFLA_PW_SERVICE);
        Refusal::unless(
            same,
            IFLA_PW_SERVICE,
            "cannot be changed: delete the link and add it again",
        )?;
    }
    let config = Config::new(&mut settings)?;
    Refusal::unless(
        hdlc::HAS_FRAME_RELAY || attributes.get(IFLA_PW_PVC).is_none(),
        IFLA_PW_PVC,
        "needs a kernel with CONFIG_HDLC_FR",
    )?;

    let device = |id, namespace, kept: Option<&Arc<Watched>>| match attributes.get(id) {
        Some(name) => find_device(id, name, namespace, rtnl).map(Some),
        None => Ok(kept.filter(|_| settings.is_given(id)).cloned()),
    };
    let plan = Plan {
        dev: device(
            IFLA_PW_DEV,
            core,
            current.and_then(|current| current.tunnel.path.through.as_ref()),
        )?,
        ac: device(
            IFLA_PW_AC,
            request.namespace,
            current.and_then(|current| current.ac.as_ref()),
        )?,
        pvc: device(
            IFLA_PW_PVC,
            request.namespace,
            current.and_then(|current| current.pvc.as_ref()),
        )?,
        restart: attributes.get(IFLA_PW_RESTART).is_some(),
        settings: settings.into(),
        config,
    };
    check_devices(&plan, attributes.get(IFLA_PW_PVC).is_some(), rtnl)?;
    Ok(plan)
}

/// Checks those of the devices that have not gone away.
fn check_devices(plan: &Plan, names_pvc: bool, rtnl: &Rtnl) -> Result<(), Refusal> {
    let [dev, ac, pvc] = [&plan.dev, &plan.ac, &plan.pvc].map(|device| device.as_ref()?.hold());
    if let (Destination::Fixed(_), Some(dev)) = (plan.config.destination, &dev) {
        Refusal::unless(
            dev.is_ethernet() || dev.is_loopback(),
            IFLA_PW_LLADDR,
            "needs dev to be an Ethernet device",
        )?;
    }
    let Some(ac) = ac else {
        return Refusal::unless(!names_pvc, IFLA_PW_PVC, "needs ac, which has gone");
    };
    Circuit::check_port(&ac, &plan.config.service)?;
    if let (Service::FrameRelay(service), Some(pvc)) = (&plan.config.service, pvc) {
        let unknown = Refusal::new(
            IFLA_PW_PVC,
            "needs a newer pw: this kernel has changed hdlc_fr's structures",
        );
        Refusal::unless(
            hdlc::is_pvc(&pvc, &ac, service.dlci, rtnl).map_err(|_| unknown)?,
            IFLA_PW_PVC,
            "must be hdlc_fr's device for this dlci on this ac",
        )?;
        let is_overfull = hdlc::Lmi::of(&ac, rtnl).is_some_and(|lmi| lmi::is_overfull(&lmi));
        Refusal::unless(
            !(names_pvc && is_overfull),
            IFLA_PW_PVC,
            "is on a port with more PVCs than LMI can report: 317, or 198 with Cisco's",
        )?;
    }
    Ok(())
}

/// In a frame of its own, since settings are large for a kernel stack.
#[inline(never)]
fn copy_of(current: Option<&Active>) -> Result<UniqueArc<Settings>, Failure> {
    let slot = UniqueArc::new_uninit(GFP_KERNEL_ACCOUNT)?;
    Ok(
        slot.write(current.map_or_else(Settings::default, |current| {
            Settings::clone(&current.settings)
        })),
    )
}

fn merge(settings: &mut Settings, attributes: &Attributes<'_>) -> Result<(), Refusal> {
    let had_rtp = settings.get(IFLA_PW_RTP) == Some(1);
    if let Some(list) = attributes.get(IFLA_PW_CLEAR) {
        settings::words(list)
            .ok_or(Refusal::invalid(IFLA_PW_CLEAR))?
            .try_for_each(|id| settings.clear(id))?;
    }
    ATTRIBUTES
        .iter()
        .filter_map(|attribute| Some((attribute.id, attributes.get(attribute.id)?)))
        .try_for_each(|(id, payload)| settings.set(id, payload))?;
    // Signalling may have set these, and they must not keep the operator from turning RTP off.
    if had_rtp && settings.get(IFLA_PW_RTP) != Some(1) {
        [IFLA_PW_RTP_PT, IFLA_PW_RTP_SSRC, IFLA_PW_RTP_TIMESTAMPS]
            .into_iter()
            .filter(|&id| attributes.get(id).is_none())
            .try_for_each(|id| settings.clear(id))?;
    }
    Ok(())
}

fn find_device(
    id: u32,
    name: &[u8],
    namespace: &Namespace,
    rtnl: &Rtnl,
) -> Result<Arc<Watched>, Failure> {
    let missing = Failure::new(ENODEV, Refusal::new(id, "names no device"));
    Ok(Watched::of(
        &*namespace.device(name, rtnl).ok_or(missing)?,
        rtnl,
    )?)
}
