# The links between the pages of the manual, in the repository or where it is installed.

# links_under FOLDER: prints "PAGE TARGET [ANCHOR]" for each link between the files of a manual, with
# both paths relative to that folder.
links_under() (
    cd "$1" || exit
    grep -roE --include '*.md' --exclude-dir={dist,target,vendor} \
        '\]\([^): ]+\)' | sort -u | while IFS=: read -r page link; do
        IFS='#' read -r target anchor <<<"${link:2:-1}"
        target=$(realpath --canonicalize-missing --no-symlinks --relative-to . \
            "$(dirname "$page")/${target:-${page##*/}}")
        echo "$page $target $anchor"
    done
)

# The names that a page's headings go by in a link.
anchors() { sed -nE '/^#+ / { s/^#+ //; s/[^[:alnum:] _-]//g; s/ /-/g; s/.*/\L&/; p }' "$1"; }

# check_links FOLDER
check_links() {
    local page target anchor count=0 broken=0
    while read -r page target anchor; do
        count=$((count + 1))
        if [ ! -e "$1/$target" ] || { [ -n "$anchor" ] && ! grep -qxF "$anchor" <(anchors "$1/$target"); }; then
            echo "$page links to $target${anchor:+#$anchor}, which isn't there" >&2
            broken=$((broken + 1))
        fi
    done < <(links_under "$1")
    ((count > 0 && broken == 0)) || fail "$broken of $count links are broken in $1"
    echo "passed: $count links work in $1"
}
