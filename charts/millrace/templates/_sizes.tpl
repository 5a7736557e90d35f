{{/* The bytes of a Kubernetes quantity, such as 4Gi, 1.5G or 2e9. Empty for none. */}}
{{- define "millrace.bytes" -}}
{{- if . -}}
{{- $unit := regexFind "[kKMGTPEm]i?$" (toString .) -}}
{{- $factors := dict "" 1 "m" 1e-3 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "P" 1e15 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 "Pi" 1125899906842624 -}}
{{- mulf (toString . | trimSuffix $unit | float64) (get $factors $unit) | int64 | default "" | required (printf "%v is not a size" .) -}}
{{- end -}}
{{- end -}}

{{/* Takes the values of `node` or `nats`. Empty without a limit. */}}
{{- define "millrace.memoryLimit" -}}
{{- include "millrace.bytes" (dig "limits" "memory" "" (.resources | default dict)) -}}
{{- end -}}

{{/* Variables that the chart derives, and then those of `extraEnv`, which replace them. Takes (list derived extraEnv). */}}
{{- define "millrace.derivedEnv" -}}
{{- $derived := first . -}}
{{- range last . }}{{ $derived = omit $derived .name }}{{ end -}}
{{- range $name, $value := $derived }}
{{- if $value }}
- { name: {{ $name }}, value: {{ quote $value }} }
{{- end }}
{{- end }}
{{- range last . }}
- {{ toJson . }}
{{- end }}
{{- end -}}
