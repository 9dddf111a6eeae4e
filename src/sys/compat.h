/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What differs between kernels' C. Each difference is found by looking for the feature, here or in
 * Kbuild, since stable series and distributions take changes whatever their version.
 */

/* Where the count of nested transmissions is the core's secret, the counter can still be reached. */
#ifndef XMIT_RECURSION_LIMIT
#define XMIT_RECURSION_LIMIT 8
SHIM bool dev_xmit_recursion(void) { return dev_recursion_level() > XMIT_RECURSION_LIMIT; }
SHIM void dev_xmit_recursion_inc(void) { __this_cpu_inc(softnet_data.xmit.recursion); }
SHIM void dev_xmit_recursion_dec(void) { __this_cpu_dec(softnet_data.xmit.recursion); }
#endif

/* Keeps a holder of RTNL's view of the label table still. Without a mutex, RTNL is the table's lock. */
#ifdef PW_HAS_PLATFORM_MUTEX
SHIM void pw_lock_labels(struct netns_mpls *mpls) { mutex_lock(&mpls->platform_mutex); }
SHIM void pw_unlock_labels(struct netns_mpls *mpls) { mutex_unlock(&mpls->platform_mutex); }
#else
SHIM void pw_lock_labels(struct netns_mpls *mpls) { ASSERT_RTNL(); }
SHIM void pw_unlock_labels(struct netns_mpls *mpls) { }
#endif
