{% macro fill(name, options) %}
<symbol type="fill" name="{{ name }}" alpha="1">
  <layer class="SimpleFill" enabled="1">
    <Option type="Map">
      {% for key, value in options.items() %}
      <Option type="QString" name="{{ key }}" value="{{ value }}"/>
      {% endfor %}
    </Option>
  </layer>
</symbol>
{% endmacro %}

{% macro styled(style) %}
{% if style.rules %}
<renderer-v2 type="RuleRenderer" symbollevels="0">
  <rules key="root">
    {% for rule in style.rules %}
    <rule key="rule{{ loop.index0 }}" symbol="{{ loop.index0 }}" label="{{ rule.label }}" filter="{{ rule.filter }}"/>
    {% endfor %}
  </rules>
  <symbols>
    {% for rule in style.rules %}
    {% if rule.colour %}
    {{ fill(loop.index0, {"color": rule.colour, "style": "solid", "outline_color": "70,70,70,150", "outline_width": style.border, "outline_style": "solid" if style.border else "no"}) }}
    {% else %}
    {{ fill(loop.index0, {"color": "40,40,40,200", "style": "b_diagonal", "outline_style": "no"}) }}
    {% endif %}
    {% endfor %}
  </symbols>
</renderer-v2>
{% else %}
<renderer-v2 type="singleSymbol">
  <symbols>{{ fill(0, {"style": "no", "outline_color": "50,50,50,255", "outline_width": "0.18"}) }}</symbols>
</renderer-v2>
{% endif %}
<aliases>
  {% for field, alias in style.aliases.items() %}
  <alias field="{{ field }}" index="{{ loop.index }}" name="{{ alias }}"/>
  {% endfor %}
</aliases>
<previewExpression>"name"</previewExpression>
<mapTip>{{ style.tip }}</mapTip>
{% endmacro %}

{% macro reference(crs) %}
<spatialrefsys>
  {% if crs %}
  <wkt>{{ crs.to_wkt() }}</wkt>
  {% endif %}
</spatialrefsys>
{% endmacro %}
