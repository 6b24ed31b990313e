# Policy rules, from the six words that the controller gives for each (see polling.proto).
# Each next hop has a routing table: 700 plus its line in $run/hops. BusyBox knows none past 1023.

# set_routes FILE: makes the new before it removes the old, or sets $error.
set_routes() {
	local version priority source target hop radio line rule said
	[ -n "$routes" ] || return 0
	said=$(field "$1" @.rulesError)
	[ -z "$said" ] || fail "$said" || return
	field "$1" '@.rules[*]' >"$run/asked"
	! grep -qvE '^[46] [0-9]+( [0-9a-f.:/]+){2} ([0-9a-f.:]+|main|specific) ([0-9]+|-)$' "$run/asked" ||
		fail "a rule is not understood" || return
	: >"$run/wanted"
	while read -r version priority source target hop radio; do
		case $hop in
		main) rule='table main' ;;
		specific) rule='table main suppress_prefixlength 0' ;;
		*)
			if [ "$radio" = - ] || ! find_radio "$radio"; then radio=-; fi
			grep -qxF "$version $hop $radio" "$run/hops" || echo "$version $hop $radio" >>"$run/hops"
			line=$(grep -nxF "$version $hop $radio" "$run/hops")
			rule="table $((700 + ${line%%:*}))"
			;;
		esac
		[ "${target#*/}" = 0 ] || rule="to $target $rule"
		[ "${source#*/}" = 0 ] || rule="from $source $rule"
		echo "$version priority $priority $rule" >>"$run/wanted"
	done <"$run/asked"
	refresh_routes
	while read -r version rule; do
		grep -qxF "$version $rule" "$run/rules" && continue
		said=$(ip "-$version" rule add $rule 2>&1) || fail "the kernel refused a rule: $said" || return
		echo "$version $rule" >>"$run/rules"
	done <"$run/wanted"
	while read -r version rule; do
		grep -qxF "$version $rule" "$run/wanted" || ip "-$version" rule del $rule
	done <"$run/rules"
	cp "$run/wanted" "$run/rules"
}

# A route goes when its interface restarts. A hop without a radio is on a subnet, or else on $routes.
refresh_routes() {
	local version hop radio table=700 missing=''
	[ -n "$routes" ] && [ -e "$run/wanted" ] || return 0
	while read -r version hop radio; do
		grep -q "table $((table += 1))\$" "$run/wanted" || continue
		set -- "-$version" route replace default via "$hop" table "$table"
		[ "$radio" = - ] && radio=$routes && ip "$@" 2>/dev/null && continue
		ip "$@" dev "$radio" onlink 2>/dev/null || missing="$missing $hop"
	done <"$run/hops"
	routes_fault=${missing:+an interface is down or missing, so no routes via$missing}
}
