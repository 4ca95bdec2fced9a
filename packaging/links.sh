# links_under FOLDER: prints "PAGE TARGET [ANCHOR]" for each link between the files of a manual, with
# both paths relative to that folder.
links_under() (
    cd "$1" || exit
    grep -roE --include '*.md' '\]\([^): ]+\)' | sort -u | while IFS=: read -r page link; do
        IFS='#' read -r target anchor <<<"${link:2:-1}"
        target=$(realpath --canonicalize-missing --no-symlinks --relative-to . \
            "$(dirname "$page")/${target:-${page##*/}}")
        echo "$page $target $anchor"
    done
)
