{# XML reads a newline in an attribute as a space. #}
{% macro lines(text) %}{{ text | e | replace("\n", "&#10;" | safe) }}{% endmacro %}

{% macro fill(name, options, expressions={}) %}
<symbol type="fill" name="{{ name }}" alpha="1">
  <layer class="SimpleFill" enabled="1">
    <Option type="Map">
      {% for key, value in options.items() %}
      <Option type="QString" name="{{ key }}" value="{{ value }}"/>
      {% endfor %}
    </Option>
    {% if expressions %}
    <data_defined_properties>
      <Option type="Map">
        <Option type="QString" name="type" value="collection"/>
        <Option type="Map" name="properties">
          {% for property, expression in expressions.items() %}
          <Option type="Map" name="{{ property }}">
            <Option type="bool" name="active" value="true"/>
            <Option type="QString" name="expression" value="{{ expression }}"/>
            <Option type="int" name="type" value="3"/>
          </Option>
          {% endfor %}
        </Option>
      </Option>
    </data_defined_properties>
    {% endif %}
  </layer>
</symbol>
{% endmacro %}

{% macro styled(style, labels) %}
{# Borders that are thin enough for the whole map would vanish where the names appear. #}
{% set closer = {"outlineWidth": "if(@map_scale <= %.0f, 0.18, %.4f)" % (labels.scale, style.border)} if labels else {} %}
{% if style.rules %}
<renderer-v2 type="RuleRenderer" symbollevels="0">
  <rules key="root">
    {% if style.caption %}
    <rule key="caption" label="{{ lines(style.caption) }}"/>
    {% endif %}
    {% for rule in style.rules %}
    <rule key="rule{{ loop.index0 }}" symbol="{{ loop.index0 }}" label="{{ lines(rule.label) }}" filter="{{ rule.filter }}"/>
    {% endfor %}
  </rules>
  <symbols>
    {% for rule in style.rules %}
    {% if rule.colour %}
    {{ fill(loop.index0, {"color": rule.colour, "style": "solid", "outline_color": rule.edge, "outline_width": style.border, "outline_style": "solid" if style.border else "no"}, closer) }}
    {% else %}
    {{ fill(loop.index0, {"color": "40,40,40,200", "style": "b_diagonal", "outline_style": "no"}, {"fillColor": rule.ink}) }}
    {% endif %}
    {% endfor %}
  </symbols>
</renderer-v2>
{% else %}
<renderer-v2 type="singleSymbol">
  <symbols>{{ fill(0, {"style": "solid" if style.fill else "no", "color": style.fill or "0,0,0,0", "outline_color": "50,50,50,255", "outline_width": "0.18"}) }}</symbols>
</renderer-v2>
{% endif %}
{{ labelled(labels) }}
{{ tabled(style.table) }}
<mapTip>{{ style.tip }}</mapTip>
{% endmacro %}

{% macro tabled(table) %}
<expressionfields>
  {% for field, expression in table.virtual.items() %}
  <field name="{{ field }}" expression="{{ expression }}" type="10" typeName="string" subType="0" length="0" precision="0"/>
  {% endfor %}
</expressionfields>
<fieldConfiguration>
  {% for field, wording in table.value_maps.items() %}
  <field name="{{ field }}"><editWidget type="ValueMap"><config><Option type="Map"><Option type="List" name="map">
    {% for value, text in wording.items() %}
    <Option type="Map"><Option type="QString" name="{{ text }}" value="{{ value }}"/></Option>
    {% endfor %}
  </Option></Option></config></editWidget></field>
  {% endfor %}
  {% for field, decimals in table.decimals.items() %}
  <field name="{{ field }}"><editWidget type="Range"><config><Option type="Map">
    <Option type="bool" name="AllowNull" value="true"/>
    <Option type="int" name="Precision" value="{{ decimals }}"/>
  </Option></config></editWidget></field>
  {% endfor %}
</fieldConfiguration>
{# A form would save a figure as it shows it, rounded, along with any other edit to the area. #}
<editable>
  {% for field in table.decimals %}
  <field name="{{ field }}" editable="0"/>
  {% endfor %}
</editable>
<aliases>
  {% for field, alias in table.aliases.items() %}
  <alias field="{{ field }}" index="{{ loop.index }}" name="{{ alias }}"/>
  {% endfor %}
</aliases>
<attributetableconfig>
  <columns>
    {% for field, width in table.widths.items() %}
    <column type="field" name="{{ field }}" width="{{ width }}" hidden="0"/>
    {% endfor %}
  </columns>
</attributetableconfig>
<previewExpression>"{{ table.name }}"</previewExpression>
{% endmacro %}

{# QGIS's scaleMax is the largest denominator. Without a font family, it takes the application's. #}
{% macro labelled(labels) %}
{% if labels %}
<labeling type="simple">
  <settings>
    <text-style fieldName="{{ labels.expression }}" isExpression="1" fontSize="7" fontSizeUnit="Point" fontWeight="50" textColor="26,26,26,255" textOpacity="1" multilineHeight="1" allowHtml="0">
      <text-buffer bufferDraw="1" bufferSize="0.5" bufferSizeUnits="MM" bufferColor="255,255,255,255" bufferOpacity="0.88" bufferJoinStyle="128" bufferNoFill="0"/>
    </text-style>
    <text-format autoWrapLength="14" useMaxLineLengthForAutoWrap="1" multilineAlign="1"/>
    <placement placement="4" centroidInside="1" priority="5" polygonPlacementFlags="2" layerType="PolygonGeometry"/>
    <rendering drawLabels="1" scaleVisibility="1" scaleMin="1" scaleMax="{{ labels.scale }}" obstacle="0" labelPerPart="0" fontMinPixelSize="3" fontMaxPixelSize="10000"/>
  </settings>
</labeling>
{% endif %}
{% endmacro %}

{% macro reference(crs) %}
<spatialrefsys>
  {% if crs %}
  <wkt>{{ crs.to_wkt() }}</wkt>
  {% endif %}
</spatialrefsys>
{% endmacro %}
