/*
 * Part of the static programs only; see link-static.
 *
 * To look up a host or a user, even a static glibc loads the modules that /etc/nsswitch.conf names,
 * and one that was built for another glibc kills the program. This keeps it to the two sources that
 * it has built in. Doing so here covers every caller, in our code and in any dependency.
 */

#include <nss.h>
#include <stdlib.h>

#if !__GLIBC_PREREQ(2, 34)
#error "static programs need glibc 2.34 or later, as older ones load even `files` and `dns`"
#endif

static void use_only(const char *database, const char *sources)
{
    /* It fails only for want of memory. */
    if (__nss_configure_lookup(database, sources) != 0)
        abort();
}

__attribute__((constructor)) static void load_no_modules(void)
{
    use_only("hosts", "files dns");
    use_only("services", "files");
    use_only("passwd", "files");
    use_only("group", "files");
    use_only("initgroups", "files");
}
